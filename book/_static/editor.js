// A box in which the reader edits code. The browser keeps the edit, and the last one that Restore took away.
"use strict";

efaa.Editor = class {
  /** `name` tells this box from the others on its page. `changed` is called after each change, and `run` for Ctrl+Enter. */
  constructor({ name, original, label, changed, run }) {
    const { element } = efaa.plots;
    // With the original in the key, an edit can return only to the very code from which it began.
    this.key = JSON.stringify(["efaa edit", location.pathname.replace(/\.html$/, ""), name, original]);
    this.original = original;
    this.changed = changed;
    this.isKept = true;

    const plain = { spellcheck: "false", autocapitalize: "off", autocomplete: "off", autocorrect: "off" };
    this.area = element("textarea", { "aria-label": label, rows: 1, ...plain });
    this.box = element("div", { class: "efaa-editor" }, this.area);
    this.area.addEventListener("input", () => this.write(this.code, this.discarded));
    this.area.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || event.isComposing) return;
      if (event.ctrlKey || event.metaKey) {
        event.preventDefault();
        run();
      } else if (this.breakLine()) {
        event.preventDefault();
      }
    });
    // The same page may be open in another tab.
    addEventListener("storage", ({ key }) => {
      if (key !== this.key) return;
      this.load();
      changed();
    });
    this.load();
  }

  get code() {
    return this.area.value;
  }

  get isEdited() {
    return this.code !== this.original;
  }

  load() {
    let saved;
    try {
      saved = JSON.parse(localStorage.getItem(this.key));
    } catch {
      // A browser may deny us its storage. `write` then says so.
    }
    this.show(saved?.code ?? this.original, saved?.discarded);
  }

  show(code, discarded) {
    if (code !== this.code) this.area.value = code;
    this.box.dataset.code = code; // the style sheet makes the box as tall as this text
    this.discarded = discarded;
  }

  write(code, discarded) {
    this.show(code, discarded);
    try {
      if (this.isEdited || discarded !== undefined) localStorage.setItem(this.key, JSON.stringify({ code, discarded }));
      else localStorage.removeItem(this.key);
      this.isKept = true;
    } catch {
      this.isKept = false;
    }
    this.changed();
  }

  restore() {
    this.write(this.original, this.code);
  }

  /** Bring back what Restore took away. Anything typed since then takes its place, and can be brought back in turn. */
  undoRestore() {
    this.write(this.discarded, this.isEdited ? this.code : undefined);
  }

  /** Begin a line with the indentation that Python expects, since Tab leaves the box. Tell whether that worked. */
  breakLine() {
    const line = this.code.slice(0, this.area.selectionStart).split("\n").at(-1);
    const indentation = line.match(/^ */)[0] + (/^[^#]*:\s*$/.test(line) ? "    " : "");
    return document.execCommand("insertText", false, `\n${indentation}`); // unlike a new value, this can be undone
  }

  selectLine(number) {
    const lines = this.code.split("\n");
    const end = lines.slice(0, number).join("\n").length;
    this.area.focus();
    this.area.setSelectionRange(end - (lines[number - 1] ?? "").length, end);
  }
};
