// Drawing the panels of a view as SVG, with their legend.
"use strict";

efaa.plots = (() => {
  const MARGIN = { left: 50, right: 12, top: 8, bottom: 38 };

  function element(tag, attributes = {}, ...children) {
    const isSvg = ["svg", "path", "circle", "text"].includes(tag);
    const node = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.append(...children);
    return node;
  }

  /** Round values along an axis, each with its text. */
  function ticks([low, high], log) {
    if (log) {
      const powers = efaa.maths.linspace(0, Math.log10(low), Math.round(1 - Math.log10(low)));
      return powers.map((power) => [10 ** power, power ? `1e${Math.round(power)}` : "1"]);
    }
    const decade = 10 ** Math.floor(Math.log10((high - low) / 6));
    const step = [1, 2, 5, 10, 20].map((factor) => factor * decade).find((size) => (high - low) / size <= 6);
    const found = [];
    for (let k = Math.ceil(low / step); k * step <= high + 1e-9; k++) found.push([k * step, `${+(k * step).toPrecision(6)}`]);
    return found;
  }

  /** The SVG of one series, whose points are in pixels. `floor` is the height of the x axis. */
  function shapes(series, points, floor) {
    const { colour } = series;
    if (series.dots) {
      const fill = series.hollow ? "var(--pst-color-background)" : colour;
      return points.map(([cx, cy]) => element("circle", { cx, cy, r: series.small ? 2.8 : 4, stroke: colour, fill }));
    }
    if (series.text) return points.map(([x, y]) => element("text", { x, y, "text-anchor": "middle" }, series.text));
    const line = "M" + points.map((point) => point.map((value) => value.toFixed(1))).join("L");
    if (series.filled) {
      return [element("path", { d: `${line}V${floor}H${points[0][0]}Z`, fill: colour, opacity: 0.3 })];
    }
    const pen = { stroke: colour, "stroke-width": series.thin ? 1 : series.thick ? 8 : 2.2, "stroke-dasharray": series.dashed ? "6 4" : "none" };
    return [element("path", { d: line, fill: "none", ...pen })];
  }

  function plot(panel, room) {
    const across = (panel.square ? Math.min(room, 420) : room) - MARGIN.left - MARGIN.right;
    const down = panel.square ? across : Math.min(0.65 * across, innerHeight / 4.5, 220);
    const warp = panel.log ? (y) => Math.log10(Math.max(y, 1e-30)) : (y) => y;
    const toX = (x) => (across * (x - panel.xlim[0])) / (panel.xlim[1] - panel.xlim[0]);
    const toY = (y) => (down * (warp(panel.ylim[1]) - warp(y))) / (warp(panel.ylim[1]) - warp(panel.ylim[0]));
    const text = (words, x, y, more) => element("text", { x, y, "text-anchor": "middle", ...more }, words);
    const rule = (d) => element("path", { d, stroke: "gray", opacity: 0.25 });

    const axes = [
      ...ticks(panel.xlim).flatMap(([x, words]) => [rule(`M${toX(x)},0V${down}`), text(words, toX(x), down + 17)]),
      ...ticks(panel.ylim, panel.log).flatMap(([y, words]) => [
        rule(`M0,${toY(y)}H${across}`),
        text(words, -6, toY(y) + 4, { "text-anchor": "end" }),
      ]),
      ...(panel.title ? [text(panel.title, across / 2, -10, { "font-weight": "bold" })] : []),
      text(panel.xlabel, across / 2, down + 34),
      text(panel.ylabel, -down / 2, -39, { transform: "rotate(-90)" }),
    ];
    // An inner <svg> clips the series. It is a little larger than the axes, so that a dot on their edge is whole.
    const box = { x: -5, y: -5, width: across + 10, height: down + 10 };
    const drawn = panel.series.flatMap((series) => shapes(series, series.x.map((x, k) => [toX(x), toY(series.y[k])]), down));
    const clipped = element("svg", { ...box, viewBox: Object.values(box).join(" ") }, ...drawn);

    const top = MARGIN.top + (panel.title ? 20 : 0);
    const size = { width: across + MARGIN.left + MARGIN.right, height: down + top + MARGIN.bottom };
    const viewBox = `${-MARGIN.left} ${-top} ${size.width} ${size.height}`;
    const description = { role: "img", "aria-label": `${panel.title ? `${panel.title}. ` : ""}${panel.ylabel} against ${panel.xlabel}` };
    return element("svg", { ...size, viewBox, ...description }, ...axes, clipped);
  }

  function legend(panels) {
    const labelled = panels.flatMap((panel) => panel.series).filter((series) => series.label && series.x.length);
    return [...new Map(labelled.map((series) => [series.label, series])).values()].map((series) => {
      const sample = shapes(series, series.dots ? [[12, 6]] : [0, 24].map((x) => [x, series.filled ? 0 : 6]), 12);
      return element("span", {}, element("svg", { width: 24, height: 12 }, ...sample), series.label);
    });
  }

  return { element, plot, legend };
})();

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
