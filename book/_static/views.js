// The figures that move smoothly. Each has sliders, and `draw`, which turns their setting into what explorer.js shows:
// panels of series, and a note. The calculator, which also measures, is in calculator.js.
"use strict";

efaa.style = {
  BLUE: "#0072B2",
  ORANGE: "#D55E00",
  GREEN: "#009E73",
  PINK: "#CC79A7",
  INK: "currentColor",
  rate: (ber) => (ber < 1e-9 ? "below 1e-9" : ber < 0.001 ? ber.toExponential(1) : ber.toPrecision(2)),
};

efaa.views = (() => {
  const { sum, linspace, wrongProbability, modulations, J, varianceOf, fittedJ } = efaa.maths;
  const { BLUE, ORANGE, GREEN, PINK, INK, rate } = efaa.style;
  const curve = (x, f, style) => ({ x, y: x.map(f), ...style });
  const density = (v, symbol) => (llr) => Math.exp(-((llr - (symbol * v) / 2) ** 2) / (2 * v)) / Math.sqrt(2 * Math.PI * v);

  const mixture = {
    sliders: {
      gain: { label: "Gain a₁₂", min: -2, max: 3, step: 0.02, start: 1 },
      spread: { label: "Noise s", min: 0.1, max: 2, step: 0.02, start: 1 },
    },
    draw({ gain, spread }) {
      const angles = linspace(0, 2 * Math.PI, 60);
      const vectors = [[1, 1], [1, -1], [-1, 1], [-1, -1]];
      const points = vectors.map(([x1, x2]) => [2 * x1 + gain * x2, 2 * x1 + 2 * x2]);
      const series = points.flatMap(([y1, y2], k) => {
        const colour = [BLUE, ORANGE, GREEN, PINK][k];
        const label = `x = (${vectors[k].map((x) => (x > 0 ? "+1" : "−1")).join(", ")})`;
        const circle = { x: angles.map((t) => y1 + spread * Math.cos(t)), y: angles.map((t) => y2 + spread * Math.sin(t)) };
        return [{ x: [y1], y: [y2], dots: true, colour, label }, { ...circle, colour }];
      });
      series.push({ x: [2], y: [0.5], dots: true, hollow: true, colour: INK, label: "observed y" });
      const distances = points.flatMap((p, k) => points.slice(k + 1).map((q) => Math.hypot(p[0] - q[0], p[1] - q[1])));
      return {
        panels: [{ xlabel: "Observation y₁", ylabel: "Observation y₂", xlim: [-6, 6], ylim: [-6, 6], square: true, series }],
        note: `The closest two points are ${Math.min(...distances).toFixed(2)} apart.`,
      };
    },
  };

  /** Uniform numbers from Lehmer's generator. The chapter on the detector has the same one, so it shows the same vectors. */
  function lehmer(seed) {
    let state = seed;
    const random = () => (state = (state * 48271) % 2147483647) / 2147483647;
    for (let k = 0; k < 3; k++) random(); // the first numbers from a small seed are small too
    return random;
  }

  /** For each iteration, the probability that the detector gives to the value that each symbol really has. */
  function beliefsOf(n, snr_db, vector) {
    const system = efaa.measure.systemOf({ n_rx: n, n_tx: n, snr_db, modulation: "QPSK" });
    const received = efaa.detector.transmit(system, lehmer(vector));
    const steps = efaa.detector.detect(received, system.levels, system.iterations);
    return steps.map(({ slope }) => received.sent.map((level, l) => (1 + Math.tanh(slope[l] * system.levels[level])) / 2));
  }

  const beliefs = {
    sliders: {
      iteration: { label: "Iteration", min: 1, max: 20, step: 1, start: 20 },
      vector: { label: "Transmission", min: 1, max: 200, step: 1, start: 9 },
      snr_db: { label: "SNR (dB)", min: 6, max: 24, step: 1, start: 16 },
    },
    draw({ iteration, vector, snr_db }) {
      const panels = [32, 4].map((n) => {
        const steps = beliefsOf(n, snr_db, vector).slice(0, iteration);
        const x = steps.map((_, t) => t + 1);
        const series = steps.at(-1).flatMap((now, l) => {
          const style = now < 0.5 ? { colour: ORANGE, label: "now wrong", hollow: true } : { colour: BLUE, label: "now right" };
          return [{ x, y: steps.map((step) => step[l]), ...style, thin: true }, { x: [iteration], y: [now], ...style, dots: true, small: true }];
        });
        const wrong = steps.at(-1).filter((belief) => belief < 0.5).length;
        const title = `${n} × ${n}: ${wrong} of ${2 * n} bits wrong`;
        return { title, xlabel: "Iteration", ylabel: "Belief in the bit sent", xlim: [1, 20], ylim: [0, 1], series };
      });
      return { panels, note: `After iteration ${iteration}, ${panels.map(({ title }) => title.replace(":", " has")).join(", and ")}.` };
    },
  };

  const information = {
    sliders: { variance: { label: "LLR variance v", min: 0.2, max: 40, step: 0.1, start: 8 } },
    draw({ variance }) {
      const llr = linspace(-35, 35, 561);
      const scaled = (symbol) => (value) => density(variance, symbol)(value) * Math.sqrt(2 * Math.PI * variance);
      const densities = [
        curve(llr, scaled(1), { label: "+1 was sent", colour: BLUE }),
        curve(llr, scaled(-1), { label: "−1 was sent", colour: ORANGE, dashed: true }),
      ];
      const sigma = Math.sqrt(variance);
      const climb = [curve(linspace(0, 40, 161), (v) => J(Math.sqrt(v)), { colour: GREEN }), { x: [variance], y: [J(sigma)], dots: true, colour: INK }];
      return {
        panels: [
          { xlabel: "LLR", ylabel: "Density, scaled to its peak", xlim: [-35, 35], ylim: [0, 1.05], series: densities },
          { xlabel: "LLR variance v", ylabel: "Information (bit)", xlim: [0, 40], ylim: [0, 1], series: climb },
        ],
        note: `The LLR carries ${J(sigma).toFixed(4)} bit. The paper's fit gives ${fittedJ(sigma).toFixed(4)}.`,
      };
    },
  };

  const decisions = {
    sliders: { variance: { label: "LLR variance v", min: 1, max: 40, step: 0.1, start: 8 } },
    draw({ variance }) {
      const series = [[1, "+1", BLUE], [-1, "−1", ORANGE]].flatMap(([symbol, name, colour]) => [
        curve(linspace(-35, 35, 401), density(variance, symbol), { label: `${name} was sent`, colour, dashed: symbol < 0 }),
        curve(linspace(0, -35 * symbol, 201), density(variance, symbol), { colour, filled: true }),
      ]);
      return {
        panels: [{ xlabel: "LLR ψ", ylabel: "Density", xlim: [-35, 35], ylim: [0, 1.1 * density(variance, 1)(variance / 2)], series }],
        note: `Each shaded area is ${wrongProbability(variance).toPrecision(3)}.`,
      };
    },
  };

  const exit = {
    sliders: {
      load: { label: "Load β", min: 0.5, max: 2.5, step: 0.01, start: 1.7 },
      snr_db: { label: "SNR (dB)", min: 4, max: 16, step: 0.05, start: 12 },
    },
    draw({ load, snr_db }) {
      const transfer = (v) => 4 / (load * modulations.QPSK.mmse(v) + 10 ** (-snr_db / 10));
      const bits = (v) => J(Math.sqrt(v));
      const grid = linspace(0, 13, 650).map((sigma) => sigma ** 2);

      const climb = [0];
      while (climb.length <= 200) climb.push(transfer(climb.at(-1)));
      const corners = climb.flatMap((v) => [bits(v), bits(v)]);
      const converged = climb.findIndex((v) => bits(climb.at(-1)) - bits(v) <= 0.001);

      const crossings = grid.slice(1).flatMap((after, k) => {
        const [rise, next] = [transfer(grid[k]) - grid[k], transfer(after) - after];
        if (rise > 0 === next > 0) return [];
        const at = [bits(grid[k] + ((after - grid[k]) * rise) / (rise - next))];
        return [{ x: at, y: at, dots: true, hollow: rise <= 0, colour: INK }];
      });
      const series = [
        { x: grid.map(bits), y: grid.map(transfer).map(bits), label: "one iteration", colour: ORANGE },
        { x: [0, 1], y: [0, 1], label: "output becomes input", colour: INK, dashed: true, thin: true },
        { x: corners.slice(0, -1), y: corners.slice(1), label: "the detector's path", colour: GREEN, thin: true },
        ...crossings,
      ];
      const ber = rate(wrongProbability(climb.at(-1)));
      const moving = bits(climb.at(-1)) - bits(climb.at(-2)) > 1e-6;
      return {
        panels: [{ xlabel: "Information in (bit)", ylabel: "Information out (bit)", xlim: [0, 1], ylim: [0, 1], square: true, series }],
        note: moving ? `After 200 iterations it is still creeping, at a BER of ${ber}.` : `It converges at iteration ${converged}, with a BER of ${ber}.`,
      };
    },
  };

  /** The (3,6) decoder's curve: the information that it needs, to return each prior. From its peak on, it finishes alone. */
  function decoderCurve() {
    const bits = (v) => J(Math.sqrt(v));
    const dual = (v) => varianceOf(1 - bits(v));
    const fromCheck = linspace(0, 3, 301).map((sigma) => sigma ** 2); // the variance of a check's message, to well past the peak
    const needed = fromCheck.map((u) => (u ? bits(dual(dual(u) / 5) - 2 * u) : 0));
    const peak = needed.indexOf(Math.max(...needed));
    return { x: [...fromCheck.slice(0, peak + 1).map((u) => bits(3 * u)), 1], y: [...needed.slice(0, peak + 1), needed[peak]] };
  }

  /** Straight lines between the points (x, y), where x rises. */
  function interpolate(at, x, y) {
    const k = x.findIndex((value) => value > at);
    return k < 0 ? y.at(-1) : y[k - 1] + ((y[k] - y[k - 1]) * (at - x[k - 1])) / (x[k] - x[k - 1]);
  }

  const coded = {
    sliders: {
      load: { label: "Load β", min: 0, max: 2, step: 0.01, start: 1 },
      snr_db: { label: "SNR (dB)", min: 0, max: 8, step: 0.02, start: 2.6 },
    },
    draw({ load, snr_db }) {
      const decoder = (this.decoder ??= decoderCurve());
      const priors = (this.priors ??= linspace(0, 1, 41).map(varianceOf));
      const extrinsic = (prior) => {
        let v = 0;
        for (let t = 0; t < 40; t++) v = 4 / (load * modulations.QPSK.mmse(v + prior) + 10 ** (-snr_db / 10));
        return J(Math.sqrt(v));
      };
      const detector = { x: linspace(0, 1, 41), y: priors.map(extrinsic) };

      const path = { x: [], y: [] };
      let [prior, rounds] = [0, 0];
      for (; prior < 1 && rounds < 300; rounds++) {
        const output = interpolate(prior, detector.x, detector.y);
        path.x.push(prior, (prior = interpolate(output, decoder.y, decoder.x)));
        path.y.push(output, output);
      }
      const series = [
        { ...detector, label: "detector", colour: ORANGE },
        { ...decoder, label: "decoder, rate 1/2", colour: BLUE },
        { ...path, label: "their exchange", colour: GREEN, thin: true },
      ];
      // The axis is cut to show the tunnel, but never so as to hide the detector's curve.
      const ylim = [Math.min(0.2, Math.floor(10 * detector.y[0]) / 10), Math.max(0.8, Math.ceil(10 * detector.y.at(-1)) / 10)];
      const isOpen = decoder.x.every((returned, k) => interpolate(returned, detector.x, detector.y) > decoder.y[k]);
      const takes = prior < 1 ? `more than ${rounds}` : rounds;
      const outcome = rounds === 1 ? "The decoder succeeds from the first detection." : `The tunnel is open, and takes ${takes} rounds.`;
      return {
        panels: [{ xlabel: "From decoder to detector (bit)", ylabel: "From detector to decoder (bit)", xlim: [0, 1], ylim, square: true, series }],
        note: isOpen ? outcome : "The tunnel is closed, and the frame is lost.",
      };
    },
  };

  /** The mean and the variance of the information density of QPSK, at each of the SNRs that a fade may leave. */
  function densities() {
    const z = linspace(-7, 7, 71);
    const mean = (values) => sum(values.map((value, k) => value * Math.exp(-(z[k] ** 2) / 2))) * (0.2 / Math.sqrt(2 * Math.PI));
    return linspace(-56, 36, 4601).map((db) => {
      const snr = 10 ** (db / 10);
      const bits = z.map((noise) => 1 - Math.log2(1 + Math.exp(-2 * snr - 2 * Math.sqrt(snr) * noise)));
      const information = mean(bits);
      return { db, information, dispersion: mean(bits.map((i) => (i - information) ** 2)) + 1e-30 };
    });
  }

  const blocks = {
    sliders: {
      antennas: { label: "Receive antennas", min: 1, max: 64, step: 1, start: 4 },
      length: { label: "Bits in a block", min: 100, max: 4000, step: 10, start: 200 },
      rate: { label: "Code rate", min: 0.25, max: 0.9, step: 0.01, start: 0.5 },
    },
    draw({ antennas, length, rate }) {
      const received = (this.received ??= densities());
      const q = (x) => (x < 0 ? 1 - q(-x) : wrongProbability(4 * x * x));
      const steady = received.map(({ information, dispersion }) => q((information - rate) / Math.sqrt(dispersion / length)));
      const x = linspace(-6, 24, 151);
      // The antennas' mean power has a gamma distribution. These are its weights, on a grid as fine as `received`.
      const powers = linspace(-50, 12, 3101).map((db) => 10 ** (db / 10));
      const chances = powers.map((power) => Math.exp(antennas * (Math.log(power) - power + 1)));
      const total = sum(chances);
      const overFades = (rates) => x.map((_, i) => chances.reduce((mean, chance, k) => mean + chance * rates[10 * i + k], 0) / total);
      const [faded, outage] = [overFades(steady), overFades(received.map(({ information }) => Number(information < rate)))];
      const level = received.flatMap(({ db }, k) => (k % 5 === 0 && db >= -6 && db <= 24 ? [[db, steady[k]]] : []));
      const series = [
        { x: level.map(([db]) => db), y: level.map(([, bler]) => bler), label: "no fading", colour: BLUE },
        { x, y: faded, label: "one fade", colour: ORANGE },
        { x, y: outage, label: "one fade, endless code", colour: GREEN, dashed: true },
      ];
      const needed = (one) => interpolate(-0.1, one.y.map((bler) => -bler), one.x).toFixed(1);
      return {
        panels: [{ xlabel: "SNR (dB)", ylabel: "Block error rate", xlim: [-6, 24], ylim: [1e-3, 1], log: true, series }],
        note: `10% of the blocks fail at ${needed(series[1])} dB in one fade, and at ${needed(series[0])} dB without fading.`,
      };
    },
  };

  /** One receiver's SNR as Shannon's limit plus three losses, in words. */
  function account(name, [shannon, qpsk, converged, stopped]) {
    const loss = (from, to) => Math.abs(to - from).toFixed(2); // where two curves coincide, rounding picks the sign
    const first = `${name} loses ${loss(shannon, qpsk)} dB to the constellation`;
    if (converged === Infinity) return `${first}, and its detector falls short at every SNR.`;
    const second = `${loss(qpsk, converged)} dB to the detector`;
    if (stopped === Infinity) return `${first} and ${second}, but it stops too early for any SNR to be enough.`;
    return `${first}, ${second} and ${loss(converged, stopped)} dB to stopping early.`;
  }

  const capacity = {
    sliders: {
      load: { label: "Load β", min: 0.1, max: 4, step: 0.02, start: 1.2 },
      iterations: { label: "Iterations", min: 1, max: 20, step: 1, start: 4 },
      rate: { label: "Code rate", min: 0.25, max: 0.9, step: 0.01, start: 0.75 },
    },
    draw({ load, iterations, rate }) {
      const { shannonLimit, qpskCapacity, convergedRates, stoppedRate, leastSnr } = efaa.maths;
      const bits = 2 * rate;
      const shannon = leastSnr((snr) => shannonLimit(load, snr), bits);
      const xlim = [shannon - 2.5, shannon + 9]; // the axis follows the limit, so that the losses stay in view
      const x = linspace(...xlim, 71);
      const decibels = (value) => `${value.toFixed(2)} dB`;
      const trace = (rateAt, style) => ({ line: curve(x, (db) => rateAt(10 ** (db / 10)), style), least: leastSnr(rateAt, bits) });
      const limits = [
        trace((snr) => shannonLimit(load, snr), { label: "Shannon's limit", colour: INK, thin: true }),
        trace((snr) => qpskCapacity(load, snr), { label: "QPSK capacity", colour: BLUE }),
      ];
      const words = [`Shannon's limit for ${bits.toFixed(2)} bits is ${decibels(shannon)}.`];
      const panels = ["separate", "iterative"].map((receiver) => {
        const traces = [
          ...limits,
          trace((snr) => convergedRates(load, snr)[receiver], { label: "converged", colour: ORANGE, dashed: true }),
          trace((snr) => stoppedRate(load, snr, iterations, receiver), { label: "stopped early", colour: GREEN, thin: true }),
        ];
        const least = traces.map((one) => one.least);
        const losses = ["the constellation", "the detector", "stopping early"].map((cause, k) => ({
          x: least.slice(k, k + 2).map((db) => Math.min(db, 99)), // an endless loss runs off the axes
          y: [bits, bits],
          label: `lost to ${cause}`,
          colour: traces[k + 1].line.colour,
          thick: true,
        }));
        words.push(account(`The ${receiver} receiver`, least));
        return {
          title: `${receiver === "separate" ? "Separate" : "Iterative"} receiver: ${least[3] < Infinity ? decibels(least[3]) : "no SNR is enough"}`,
          xlabel: "SNR (dB)",
          ylabel: "Bits for each symbol",
          xlim,
          ylim: [0, 2.2],
          series: [...traces.map((one) => one.line), { x: xlim, y: [bits, bits], colour: "gray", thin: true, dashed: true }, ...losses],
        };
      });
      return { panels, note: words.join("\n") };
    },
  };

  return { mixture, beliefs, information, decisions, exit, coded, blocks, capacity };
})();
