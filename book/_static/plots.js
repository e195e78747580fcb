// Drawing the panels of a view as SVG, with their legend.
"use strict";

efaa.plots = (() => {
  const MARGIN = { left: 56, right: 12, top: 8, bottom: 38 };

  function element(tag, attributes = {}, ...children) {
    const isSvg = ["svg", "path", "circle", "text"].includes(tag);
    const node = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.append(...children);
    return node;
  }

  /** A screen reader says a live region again whenever it is written, so we write it only if it differs. */
  function update(node, ...children) {
    const fresh = element("div", {}, ...children);
    if (fresh.innerHTML !== node.innerHTML) node.replaceChildren(...fresh.childNodes);
  }

  /** Give each number a true minus sign, after which no line breaks. One that was rounded to zero has no sign. */
  function typeset(words) {
    return `${words}`.replace(/-(?=0\.0+(?!\d))/g, "").replace(/-(?=\d)/g, "−");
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
    const text = (words, x, y, more) => element("text", { x, y, "text-anchor": "middle", ...more }, typeset(words));
    const rule = (d) => element("path", { d, stroke: "gray", opacity: 0.25 });

    const axes = [
      ...ticks(panel.xlim).flatMap(([x, words]) => [rule(`M${toX(x)},0V${down}`), text(words, toX(x), down + 17)]),
      ...ticks(panel.ylim, panel.log).flatMap(([y, words]) => [
        rule(`M0,${toY(y)}H${across}`),
        text(words, -6, toY(y) + 4, { "text-anchor": "end" }),
      ]),
      ...(panel.title ? [text(panel.title, (across + MARGIN.right - MARGIN.left) / 2, -12, { "font-weight": "bold" })] : []),
      ...(panel.remark ? [text(panel.remark, across + 8, -11, { "text-anchor": "end" })] : []),
      text(panel.xlabel, across / 2, down + 34),
      text(panel.ylabel, -down / 2, -45, { transform: "rotate(-90)" }),
    ];
    // An inner <svg> clips the series. It is a little larger than the axes, so that a dot on their edge is whole.
    const box = { x: -5, y: -5, width: across + 10, height: down + 10 };
    const drawn = panel.series.flatMap((series) => shapes(series, series.x.map((x, k) => [toX(x), toY(series.y[k])]), down));
    const clipped = element("svg", { ...box, viewBox: Object.values(box).join(" ") }, ...drawn);

    // An empty remark keeps its room, so that the plot does not jump when one appears.
    const top = MARGIN.top + (panel.title ? 20 : "remark" in panel ? 15 : 0);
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

  return { element, update, typeset, plot, legend };
})();
