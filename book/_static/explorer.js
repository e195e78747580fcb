// Replaces the content of each <div data-view="name"> by that view: sliders, their answer, and its plots.
// It also remembers the setting of every live figure, for when the reader comes back to the page.
"use strict";

(() => {
  const { element, update, typeset, plot, legend } = efaa.plots;

  /** The number in a text such as 0.75, 0,75, 3/4, −2 or 1e3, and else NaN. In a count, 1,000 is a thousand. */
  function parse(text, isCount) {
    const plain = text.trim().replaceAll("−", "-");
    if (isCount && /^[1-9]\d{0,2}(,\d{3})+$/.test(plain)) return Number(plain.replaceAll(",", ""));
    const parts = plain.split("/").map((part) => part.trim().replace(",", "."));
    if (parts.length > 2 || !parts.every((part) => /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(part))) return NaN;
    const [numerator, denominator = 1] = parts.map(Number);
    return numerator / denominator;
  }

  /** A labelled slider. A number may also be typed, and `complain` is told if the slider cannot take it. */
  function control(name, { label, values, start, min = 0, max = values.length - 1, step = 1 }, complain) {
    // After Back, a browser would otherwise put old values into these inputs, and not tell us.
    const slider = element("input", { type: "range", name, min, max, step, autocomplete: "off" });
    // A field of the type "number" would drop the / of a fraction as it is typed, and would follow the mouse wheel.
    const field = { type: "text", "aria-label": label, autocomplete: "off", inputmode: min > 0 && step >= 1 ? "numeric" : "text" };
    const shown = values ? element("output", { "aria-live": "off" }) : element("input", field);
    const read = () => (values ? values[slider.value] : Number(slider.value));
    let kept; // the slider's place before the reader began to type

    function echo() {
      shown.value = slider.ariaValueText = typeset(read());
      shown.ariaInvalid = null;
      kept = slider.value;
    }

    function write(value) {
      slider.value = values ? values.indexOf(value) : value;
      echo();
    }

    shown.addEventListener("input", () => {
      const typed = parse(shown.value, step >= 1);
      const isNumber = Number.isFinite(typed);
      slider.value = isNumber ? typed : kept; // the slider keeps it within its range, and on its steps
      slider.ariaValueText = typeset(read());
      shown.ariaInvalid = isNumber ? null : "true";
      const refusal = isNumber ? "" : "That is not a number. ";
      const limits = `${label} runs from ${min} to ${max}, in steps of ${step}. The answer is for ${read()}.`;
      complain(Math.abs(typed - read()) < 1e-9 ? "" : refusal + typeset(limits));
    });
    shown.addEventListener("change", () => {
      if (!shown.ariaInvalid) echo(); // what is no number stays, for the reader to correct
    });
    shown.addEventListener("keydown", (event) => {
      const steps = { ArrowUp: 1, ArrowDown: -1 }[event.key];
      if (!steps) return;
      event.preventDefault();
      slider.stepUp(steps);
      slider.dispatchEvent(new Event("input", { bubbles: true }));
    });
    write(start);
    return { name, read, write, echo, shown, row: element("label", {}, element("span", {}, label), slider, shown) };
  }

  /** A place that outlasts the page, so that Back finds a figure as the reader left it. A browser may deny us one. */
  function memoryOf(key) {
    const attempt = (action) => {
      try {
        return action();
      } catch {
        return undefined;
      }
    };
    return {
      load: () => attempt(() => JSON.parse(sessionStorage.getItem(key))),
      save: (setting) => attempt(() => sessionStorage.setItem(key, JSON.stringify(setting))),
    };
  }

  function table([header, ...rows]) {
    const row = ([question, ...cells]) => element("tr", {}, element("th", { scope: "row" }, question), ...cells.map((cell) => element("td", {}, typeset(cell))));
    return element("table", {}, element("tr", {}, ...header.map((cell) => element("th", { scope: "col" }, cell))), ...rows.map(row));
  }

  /** Show a view in `root`. If it measures, return a function that finishes its still for print. */
  function mount(root, view, memory) {
    const part = (name, attributes) => element("div", { class: `efaa-${name}`, ...attributes });
    const [inputs, examples, answer, key, plots, progress] = ["inputs", "examples", "answer", "key", "plots", "progress"].map((name) => part(name));
    const [complaint, note, verdicts] = ["complaint", "note", "verdicts"].map((name) => part(name, { "aria-live": "polite", "aria-atomic": "true" }));

    const controls = Object.entries(view.sliders).map(([name, slider]) => control(name, slider, (text) => update(complaint, text)));
    const setting = () => Object.fromEntries(controls.map(({ name, read }) => [name, read()]));
    const measurement = view.measured ? new efaa.measure.Measurement(redraw) : undefined;

    function redraw() {
      const drawing = view.draw(setting(), measurement);
      const width = Math.max(root.clientWidth, 200);
      const room = Math.floor(width / (width > 500 ? drawing.panels.length : 1)) - 1;
      key.replaceChildren(...legend(drawing.panels));
      plots.replaceChildren(...drawing.panels.map((panel) => plot(panel, room)));
      update(answer, drawing.table ? table(drawing.table) : "");
      update(note, typeset(drawing.note ?? ""));
      update(verdicts, ...(drawing.verdicts ?? []).map(({ outcome, text }) => element("p", { class: outcome }, text)));
      update(progress, typeset(drawing.progress ?? ""));
      if (measurement) root.dataset.state = measurement.state;
    }

    function moved() {
      memory.save(setting());
      measurement?.start(setting());
      redraw();
    }

    function choose(chosen) {
      for (const { name, write } of controls) if (name in chosen) write(chosen[name]);
      update(complaint, "");
      moved();
    }

    for (const [label, chosen] of Object.entries(view.examples ?? {})) {
      examples.append(Object.assign(element("button", { type: "button" }, label), { onclick: () => choose(chosen) }));
    }
    inputs.append(examples, ...controls.map(({ row }) => row), complaint);
    root.replaceChildren(element("div", { class: "efaa-top" }, inputs, answer), note, key, plots, verdicts, progress);
    root.addEventListener("input", ({ target }) => {
      // Only the field in which the reader is typing may differ from the setting.
      for (const { shown, echo } of controls) if (shown !== target) echo();
      if (target.type === "range") update(complaint, "");
      moved();
    });
    choose(memory.load() ?? {});

    let drawnFor = root.clientWidth;
    new ResizeObserver(() => {
      if (root.clientWidth !== drawnFor) requestAnimationFrame(redraw);
      drawnFor = root.clientWidth;
    }).observe(root);
    return measurement && watch(root, measurement);
  }

  /** Let a measurement run only while `root` is in sight. Return a function that runs it for a still, in sight or not. */
  function watch(root, measurement) {
    let [onScreen, printing] = [false, false];
    const tell = () => (measurement.watched = printing || (onScreen && !document.hidden));
    new IntersectionObserver((entries) => {
      onScreen = entries.at(-1).isIntersecting;
      tell();
    }).observe(root);
    document.addEventListener("visibilitychange", tell);

    return async () => {
      printing = true;
      tell();
      while (measurement.state === "running") await new Promise((wake) => setTimeout(wake, 200));
      printing = false;
      tell();
    };
  }

  /** Remember the sliders over frames that were drawn in advance. The figure's own script shows the frame. */
  function rememberFrame(root, memory) {
    const sliders = [...root.querySelectorAll("input")];
    const places = memory.load() ?? [];
    sliders.forEach((slider, k) => (slider.value = places[k] ?? slider.value));
    root.dispatchEvent(new Event("input"));
    root.addEventListener("input", () => memory.save(sliders.map((slider) => slider.value)));
  }

  /** Bring a figure to life. A view that has no sliders, such as that of tanner.js, mounts itself. */
  function start(root, number) {
    const name = root.dataset.view;
    const memory = memoryOf(`efaa ${location.pathname} ${name ?? number}`);
    if (!name) return rememberFrame(root, memory);
    const view = efaa.views[name];
    return view.sliders ? mount(root, view, memory) : view.mount(root, memory);
  }

  addEventListener("DOMContentLoaded", () => {
    const finishers = [...document.querySelectorAll(".efaa-explorer")].map(start);
    efaa.stills = () => Promise.all(finishers.map((finish) => finish?.()));
  });
})();
