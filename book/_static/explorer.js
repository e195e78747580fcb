// Replaces the content of each <div data-view="name"> by that view: sliders, their answer, and its plots.
"use strict";

(() => {
  const { element, plot, legend } = efaa.plots;

  /** A labelled slider. A number may also be typed, and `complain` is told if the slider cannot take it. */
  function control(name, { label, values, start, min = 0, max = values.length - 1, step = 1 }, complain) {
    // After Back, a browser would otherwise put old values into these inputs, and not tell us.
    const limits = { min, max, step, autocomplete: "off" };
    const slider = element("input", { type: "range", name, ...limits });
    const shown = values ? element("output", { "aria-live": "off" }) : element("input", { type: "number", "aria-label": label, ...limits });
    const read = () => (values ? values[slider.value] : Number(slider.value));
    const echo = () => (shown.value = slider.ariaValueText = read());
    function write(value) {
      slider.value = values ? values.indexOf(value) : value;
      echo();
    }

    slider.addEventListener("input", () => {
      echo();
      complain("");
    });
    shown.addEventListener("input", () => {
      if (shown.value !== "") slider.value = shown.value; // the slider keeps it within its range, and on its steps
      slider.ariaValueText = read();
      const taken = shown.value !== "" && Number(shown.value) === read();
      complain(taken ? "" : `${label} runs from ${min} to ${max}, in steps of ${step}. The answer is for ${read()}.`);
    });
    shown.addEventListener("change", echo);
    write(start);
    return { name, read, write, row: element("label", {}, element("span", {}, label), slider, shown) };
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
    const row = ([question, ...cells]) => element("tr", {}, element("th", { scope: "row" }, question), ...cells.map((cell) => element("td", {}, cell)));
    return element("table", {}, element("tr", {}, ...header.map((cell) => element("th", { scope: "col" }, cell))), ...rows.map(row));
  }

  /** A screen reader says a live region again whenever it is written, so we write it only if it differs. */
  function update(node, ...children) {
    const fresh = element("div", {}, ...children);
    if (fresh.innerHTML !== node.innerHTML) node.replaceChildren(...fresh.childNodes);
  }

  /** Show a view in `root`. Return a function that finishes its still for print. */
  function mount(root) {
    const view = efaa.views[root.dataset.view];
    const part = (name, attributes) => element("div", { class: `efaa-${name}`, ...attributes });
    const [inputs, examples, answer, key, plots, progress] = ["inputs", "examples", "answer", "key", "plots", "progress"].map((name) => part(name));
    const [complaint, note, verdicts] = ["complaint", "note", "verdicts"].map((name) => part(name, { "aria-live": "polite", "aria-atomic": "true" }));

    const controls = Object.entries(view.sliders).map(([name, slider]) => control(name, slider, (text) => update(complaint, text)));
    const setting = () => Object.fromEntries(controls.map(({ name, read }) => [name, read()]));
    const memory = memoryOf(`efaa ${location.pathname} ${root.dataset.view}`);
    const measurement = view.measured ? new efaa.measure.Measurement(redraw) : undefined;

    function redraw() {
      const drawing = view.draw(setting(), measurement);
      const width = Math.max(root.clientWidth, 200);
      const room = Math.floor(width / (width > 500 ? drawing.panels.length : 1)) - 1;
      key.replaceChildren(...legend(drawing.panels));
      plots.replaceChildren(...drawing.panels.map((panel) => plot(panel, room)));
      update(answer, drawing.table ? table(drawing.table) : "");
      update(note, drawing.note ?? "");
      update(verdicts, ...(drawing.verdicts ?? []).map(({ outcome, text }) => element("p", { class: outcome }, text)));
      update(progress, drawing.progress ?? "");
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
    root.addEventListener("input", moved);
    choose(memory.load() ?? {});

    let drawnFor = root.clientWidth;
    new ResizeObserver(() => {
      if (root.clientWidth !== drawnFor) requestAnimationFrame(redraw);
      drawnFor = root.clientWidth;
    }).observe(root);
    return measurement ? watch(root, measurement) : () => {};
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

  addEventListener("DOMContentLoaded", () => {
    const finishers = [...document.querySelectorAll("[data-view]")].map(mount);
    efaa.stills = () => Promise.all(finishers.map((finish) => finish()));
  });
})();
