// The view on the front page. The measured detector gives the answer, and two formulas say where to look for it.
"use strict";

efaa.views.calculator = (() => {
  const { linspace, modulations, predict } = efaa.maths;
  const { BLUE, ORANGE, INK, rate } = efaa.style;
  const { ITERATIONS } = efaa.measure;
  const LOWEST = 1e-6; // of the BER axis
  const CLOSE = 2; // a prediction agrees if it is within this factor, as in the library's spot check
  const STOPPED = 4 / 3; // a BER has stopped falling if it will not fall by more than this factor
  const LEAST_FAILURES = 10; // we look again and again, so a lower limit from fewer failed vectors would often mislead
  const METHODS = [
    { method: "efaa", label: "paper's method", heading: "Paper's formula", colour: BLUE },
    { method: "mmse", label: "MMSE recursion", heading: "MMSE formula", colour: ORANGE, dashed: true },
  ];

  /** Compare a predicted BER with the measured interval, at every iteration. */
  function judge(ber, measured) {
    const points = measured?.points ?? [];
    const above = points.findLastIndex(({ low, failures }, t) => failures >= LEAST_FAILURES && low > CLOSE * ber[t]);
    if (above >= 0) return { outcome: "disagrees", reason: `at iteration ${above + 1} it makes more than twice the predicted errors` };
    if (!measured?.enough) return { outcome: "unconfirmed", reason: "it has run too briefly to say" };

    const below = points.findLastIndex(({ high }, t) => high < ber[t] / CLOSE);
    if (below >= 0) return { outcome: "disagrees", reason: `at iteration ${below + 1} it makes fewer than half of the predicted errors` };
    const open = points.findIndex(({ low, high }, t) => !(low > ber[t] / CLOSE && high < CLOSE * ber[t]));
    if (open < 0) return { outcome: "agrees", reason: "at every iteration its BER is within a factor of two of the prediction" };
    if (measured.precise) return { outcome: "borderline", reason: `at iteration ${open + 1} the two differ by about a factor of two` };
    return { outcome: "unconfirmed", reason: `at iteration ${open + 1} it has made too few errors to say` };
  }

  /** One sentence for each verdict. Methods with the same verdict share theirs. */
  function sentences(judged) {
    const verbs = { agrees: "agrees with", disagrees: "disagrees with", borderline: "is on the edge of agreeing with", unconfirmed: "has not confirmed" };
    const alike = judged.length > 1 && judged[0].outcome === judged[1].outcome && judged[0].reason === judged[1].reason;
    return (alike ? [judged[0]] : judged).map(({ label, outcome, reason }) => {
      const subject = !alike ? `the ${label}` : outcome === "unconfirmed" ? "either formula" : "both formulas";
      return { outcome, text: `The detector ${verbs[outcome]} ${subject}: ${reason}.` };
    });
  }

  /** What the simulation has done, and why it has stopped if it has. */
  function progress(measured, state) {
    if (state === "broken") return "This browser does not let the detector run, so nothing is measured, and the formulas may be wrong.";
    if (!measured) return "The detector is starting.";
    const counted = (number, thing) => `${number.toLocaleString("en")} ${thing}${number === 1 ? "" : "s"}`;
    const { errors, low, high } = measured.points.at(-1);
    const seen = `In ${counted(measured.vectors, "transmission")}, it left ${counted(errors, "wrong bit")}`;
    const range = errors ? `from ${rate(low)} to ${rate(high)}` : `below ${rate(high)}`;
    const endings = {
      running: "It is still running.",
      precise: "That is precise enough, so it has stopped.",
      tired: "It has stopped after two minutes. The library's simulate and simulate_rare go much further.",
    };
    return `${seen}, so its last BER is ${range}, with 95% confidence. ${endings[state]}`;
  }

  // ---- How many iterations? A count is Infinity if the iterations that we run are not enough. ----

  const firstAt = (passes) => passes.indexOf(true) + 1 || Infinity;
  const reaching = (ber, target) => firstAt(ber.map((value) => value <= target));

  /** The first iteration whose BER is near the least of the `later` ones. The last has none, so it cannot be judged. */
  const stopped = (ber, later = ber) => firstAt(ber.slice(0, -1).map((value, t) => value <= STOPPED * Math.min(...later.slice(t + 1))));

  /** A count that lies between two others, in words. The `caveat` follows one that has no upper limit. */
  function between(fewest, most = fewest, caveat = "") {
    if (fewest === Infinity) return `not in ${ITERATIONS}`;
    if (most === Infinity) return fewest === 1 ? "not known" : `${fewest} or more${caveat}`;
    return fewest === most ? `${most}` : `${fewest} to ${most}`;
  }

  /** A formula's curves. `nearby` holds its BER, and those with LLRs a little weaker and a little stronger.
   *
   * The library's BER lies between them. It differs from ours since it averages over a sample of matrices, and since
   * our shortcut is rough for a small system.
   */
  function formula(system, method) {
    const slack = 1.003 + 4 / (system.n_rx * system.n_tx);
    const [curves, weaker, stronger] = [1, 1 / slack, slack].map((gain) => predict({ ...system, method, gain, iterations: ITERATIONS }));
    return { ...curves, nearby: [curves.ber, weaker.ber, stronger.ber] };
  }

  /** A formula's two counts. Each is a range if so small a change of the LLRs would change it. */
  function formulaCells(nearby, target) {
    const range = (counts, caveat) => between(Math.min(...counts), Math.max(...counts), caveat);
    return [range(nearby.map((ber) => reaching(ber, target)), ", if ever"), range(nearby.map((ber) => stopped(ber)))];
  }

  /** What the detector did, with 95% intervals. A count runs from what the lower limits give to what the upper ones give. */
  function measuredCells(measured, target) {
    if (!measured?.enough) return ["…", "…", "…"];
    const [low, high] = ["low", "high"].map((end) => measured.points.map((point) => point[end]));
    const last = measured.points.at(-1);
    const ber = last.failures >= LEAST_FAILURES ? `${rate(last.low)} to ${rate(last.high)}` : `below ${rate(last.high)}`;
    return [between(reaching(low, target), reaching(high, target), ", if ever"), between(stopped(low, high), stopped(high, low)), ber];
  }

  /** The rows of a table: the measured answer, and then each formula. */
  function answer(judged, measured, target) {
    const replies = { agrees: "yes", disagrees: "no", borderline: "borderline", unconfirmed: "not known" };
    const columns = judged.map(({ heading, ber, nearby, outcome }) => [heading, ...formulaCells(nearby, target), rate(ber.at(-1)), replies[outcome]]);
    if (judged.length < METHODS.length) columns.unshift([METHODS[0].heading, "not for QAM", "–", "–", "–"]);
    columns.unshift(["Measured answer", ...measuredCells(measured, target), ""]);
    const questions = ["", "Iterations to the target", "Iterations until the BER stops falling", `BER after ${ITERATIONS}`, "Detector agrees?"];
    return questions.map((question, k) => [question, ...columns.map((column) => column[k])]);
  }

  /** The measured points and their intervals. An iteration with no error has only an upper limit. */
  function marks(measured) {
    const points = (measured?.points ?? []).map((point, t) => ({ ...point, x: t + 1 }));
    const series = (chosen, value, style) => ({ x: chosen.map(({ x }) => x), y: chosen.map((point) => point[value]), colour: INK, ...style });
    const [seen, unseen] = [points.filter(({ errors }) => errors), points.filter(({ errors }) => !errors)];
    return [
      ...points.map(({ x, low, high }) => ({ x: [x, x], y: [low, high], colour: "gray", thin: true })),
      series(seen, "ber", { label: "measured", dots: true, small: true }),
      ...(unseen.length ? [series(unseen, "high", { label: "no error yet: upper limit", dots: true, small: true, hollow: true })] : []),
    ];
  }

  const large = { n_rx: 128, n_tx: 128, modulation: "QPSK" };
  return {
    sliders: {
      n_rx: { label: "Receive antennas", min: 4, max: 256, step: 1, start: 128 },
      n_tx: { label: "Transmit antennas", min: 2, max: 256, step: 1, start: 128 },
      snr_db: { label: "SNR (dB)", min: -5, max: 30, step: 0.1, start: 9 },
      modulation: { label: "Modulation", values: Object.keys(modulations), start: "QPSK" },
      target: { label: "Target BER", values: ["0.1", "0.03", "0.01", "0.003", "1e-3", "1e-4", "1e-5", "1e-6"], start: "0.01" },
    },
    examples: {
      "Large, 9 dB": { ...large, snr_db: 9 },
      "Large, 7 dB": { ...large, snr_db: 7 },
      "16-QAM": { ...large, snr_db: 17, modulation: "16-QAM" },
      Small: { n_rx: 4, n_tx: 4, snr_db: 24, modulation: "QPSK" },
    },
    measured: true,
    draw({ target = "0.01", ...system }, { result: measured, state } = {}) {
      const methods = METHODS.filter(({ method }) => method === "mmse" || modulations[system.modulation].bits === 1);
      const predicted = methods.map((one) => ({ ...one, ...formula(system, one.method) }));
      const judged = predicted.map((one) => ({ ...one, ...judge(one.ber, measured) }));

      const x = linspace(1, ITERATIONS, ITERATIONS);
      const curves = (name) => predicted.map(({ label, colour, dashed, [name]: y }) => ({ x, y, label, colour, dashed }));
      const goal = { x: [1, ITERATIONS], y: [Number(target), Number(target)], label: "target", colour: "gray", thin: true, dashed: true };
      const leaves = reaching(predicted.at(-1).ber, LOWEST); // the iteration at which the curve leaves the axes
      const remark = leaves < Infinity ? `MMSE formula: below ${LOWEST.toExponential()} from iteration ${leaves}` : "";
      const axis = { xlabel: "Iteration", xlim: [1, ITERATIONS] };
      return {
        table: answer(judged, measured, Number(target)),
        panels: [
          { ...axis, ylabel: "BER", ylim: [LOWEST, 1], log: true, remark, series: [...curves("ber"), ...marks(measured), goal] },
          { ...axis, ylabel: "Predicted AMI (bit)", ylim: [0, 1], remark: "", series: curves("ami") },
        ],
        verdicts: sentences(judged),
        progress: progress(measured, state),
      };
    },
  };
})();
