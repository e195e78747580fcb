// Gives each listing that can run in the page, and each place for an answer, its buttons, its editor and its output.
"use strict";

(() => {
  const { element, plot, legend } = efaa.plots;
  const IS_FILE = location.protocol === "file:";
  const HOW_TO_RUN = "To use this button, run “make serve” in your copy of efaa, and open the address that it prints.";
  const NOT_KEPT = "This browser does not let the page keep your edit. Copy it before you leave.";

  function button(label, onclick) {
    return Object.assign(element("button", { type: "button" }, label), { onclick });
  }

  /** The code in `shown`, with its controls. `root` also holds any output that the book stored for it. */
  class Listing {
    /** `earlier` are the listings whose names it may use. `question` says which check an answer gets. */
    constructor({ root, shown, name, earlier = [], question }) {
      Object.assign(this, { root, question, chain: [...earlier, this] });
      this.editor = new efaa.Editor({
        name,
        original: codeIn(shown),
        label: `${question ? "Your answer" : "The listing"}, in Python. Control and Enter runs it.`,
        changed: () => this.changed(),
        run: () => this.run(),
      });
      this.buttons = {
        run: button(question ? "Check" : "Edit and run", () => this.run()),
        stop: button("Stop", efaa.python.stop),
        restore: button("Restore", () => this.restore()),
        undo: button("Undo restore", () => this.undoRestore()),
      };
      this.progress = element("progress", { "aria-label": "Loading Python" });
      this.status = element("span", { class: "efaa-status", role: "status" });
      this.output = element("div", { class: "efaa-output", "aria-live": "polite" });
      const controls = element("div", { class: "efaa-controls" }, ...Object.values(this.buttons), this.progress, this.status);
      root.classList.add("efaa-listing");
      shown.classList.add("efaa-original");
      shown.after(controls, this.output);

      this.enter("idle");
      if (IS_FILE) return;
      if (question || this.editor.isEdited) this.open();
      if (this.editor.isEdited && !question) this.status.textContent = "This is your edit. Run it to see what it prints.";
    }

    /** Put the editor in the place of the original. */
    open() {
      if (this.editor.box.isConnected) return;
      this.root.querySelector(".efaa-original").after(this.editor.box);
      if (!this.question) this.buttons.run.textContent = "Run";
    }

    /** The state is idle, loading, running or done. */
    enter(state) {
      const { run, stop, restore, undo } = this.buttons;
      const busy = state === "loading" || state === "running";
      if (!busy && document.activeElement === stop) run.focus();
      stop.hidden = !busy;
      restore.hidden = !this.editor.isEdited;
      undo.hidden = this.editor.discarded === undefined;
      this.progress.hidden = state !== "loading";
      this.output.setAttribute("aria-busy", busy);
      this.root.dataset.run = state;
      this.root.classList.toggle("efaa-edited", this.editor.isEdited);
    }

    changed() {
      this.open();
      this.output.classList.add("efaa-outdated");
      this.enter(this.root.dataset.run);
      if (!this.editor.isKept) this.status.textContent = NOT_KEPT;
    }

    restore() {
      this.clear();
      this.editor.restore();
      this.buttons.undo.focus();
    }

    undoRestore() {
      this.clear();
      this.editor.undoRestore();
      this.buttons.run.focus();
    }

    clear() {
      if (!this.buttons.stop.hidden) efaa.python.stop();
      this.output.replaceChildren();
      this.status.textContent = "";
      this.enter("idle");
    }

    run() {
      if (IS_FILE) {
        this.status.textContent = HOW_TO_RUN;
        return;
      }
      this.open();
      const printed = element("pre", { class: "efaa-printed", tabindex: 0 });
      const job = {
        sources: this.chain.map(({ editor }) => editor.code),
        originals: this.chain.map(({ editor }) => editor.original),
        ...this.question,
      };
      efaa.python.run(job, {
        loading: (progress) => this.loading(progress),
        running: () => {
          this.output.replaceChildren(printed);
          this.output.classList.remove("efaa-outdated");
          this.status.textContent = "Running…";
          this.enter("running");
        },
        printed: (text) => printed.append(text),
        done: (outcome) => this.done(outcome),
      });
    }

    loading(progress) {
      if (progress) {
        Object.assign(this.progress, { max: progress.megabytes, value: progress.received });
        return;
      }
      this.progress.removeAttribute("value");
      this.status.textContent = "Loading Python…";
      this.enter("loading");
    }

    done({ stopped, panel, error, verdict }) {
      if (panel) {
        const room = Math.min(this.output.clientWidth, 520);
        const parts = [element("div", { class: "efaa-key" }, ...legend([panel])), element("div", { class: "efaa-plots" }, plot(panel, room))];
        this.output.append(element("div", { class: "efaa-curves" }, ...parts));
      }
      if (error) this.output.append(element("pre", { class: "efaa-error" }, error.text));
      if (error?.place) {
        const [number, line] = error.place;
        this.output.append(button(`Go to line ${line}`, () => this.chain[number].reveal(line)));
      }
      if (verdict) {
        const [outcome, mark] = verdict.passed ? ["efaa-passed", "✓"] : ["efaa-failed", "✗"];
        this.output.append(element("p", { class: outcome }, `${mark} ${verdict.message}`));
      }
      const isSilent = !this.output.textContent;
      this.status.textContent = stopped ?? (isSilent ? "It ran, and printed nothing." : "");
      if (!this.editor.isKept) this.status.textContent = NOT_KEPT;
      this.enter(this.output.hasChildNodes() ? "done" : "idle");
    }

    reveal(line) {
      this.open();
      this.editor.box.closest("details")?.setAttribute("open", "");
      this.editor.selectLine(line);
    }
  }

  function codeIn(shown) {
    return (shown.querySelector("pre") ?? shown).textContent.replace(/\n$/, "");
  }

  addEventListener("DOMContentLoaded", () => {
    const earlier = [];
    for (const root of document.querySelectorAll(".cell.tag_runs-in-page")) {
      const shown = root.querySelector(".cell_input");
      const twins = earlier.filter(({ editor }) => editor.original === codeIn(shown));
      earlier.push(new Listing({ root, shown, name: twins.length, earlier }));
    }
    for (const root of document.querySelectorAll(".efaa-attempt")) {
      const { answers, task } = root.dataset;
      new Listing({ root, shown: root.querySelector("pre"), name: `${answers} ${task}`, question: { answers, task } });
    }
  });
})();
