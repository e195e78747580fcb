// Measuring the detector's BER in the background, with the same intervals as efaa.simulate.
"use strict";

efaa.measure = (() => {
  const { sum, linspace, modulations } = efaa.maths;
  const ITERATIONS = 20;
  const LEAST_VECTORS = 100; // fewer could easily miss the occasional vector on which the detector gets stuck
  const PRECISE = 1.25; // an interval's upper end over its lower end, which is about ±10%
  const PATIENCE = 120; // seconds. Some error rates are too low to measure, and a phone has a battery.

  /** All that the detector needs to know about a setting of the sliders. */
  function systemOf({ n_rx, n_tx, snr_db, modulation }) {
    const { dimensions, levels, labels, bits } = modulations[modulation];
    const flips = labels.map((from) => labels.map((to) => sum(from.map((bit, b) => bit ^ to[b]))));
    return { n_rx, n_tx, snr_db, dimensions, levels, flips, bits: dimensions * n_tx * bits, iterations: ITERATIONS };
  }

  /** A quantile of the beta distribution, by summing its density over the log-odds z. */
  function betaQuantile(a, b, share) {
    const [centre, width] = [Math.log(a / b), Math.sqrt(1 / a + 1 / b)];
    const logDensity = (z) => a * z - (a + b) * Math.log1p(Math.exp(z));
    const grid = linspace(centre - 10 * width, centre + 10 * width, 401);
    const masses = grid.map((z) => Math.exp(logDensity(z) - logDensity(centre)));
    let [k, left] = [0, share * sum(masses)];
    while (left > masses[k]) left -= masses[k++];
    return 1 / (1 + Math.exp(-grid[k] - (left / masses[k] - 0.5) * (grid[1] - grid[0])));
  }

  /** The BER and its 95% limits. Errors come in bursts, so the samples are whole vectors, of `bits` bits each. */
  function interval({ errors, squares, failures, burst }, vectors, bits) {
    function limit(extra, share) {
      const n = vectors + 1; // one more vector, with `extra` errors
      const mean = (errors + extra) / (n * bits);
      const variance = ((squares + extra ** 2) / (n * bits ** 2) - mean ** 2) / (n + 1);
      const size = (mean * (1 - mean)) / variance - 1;
      return variance > 1e-12 * mean ** 2 ? betaQuantile(mean * size, (1 - mean) * size, share) : mean;
    }
    const worst = Math.max(burst, bits / (1 + failures));
    return { ber: errors / (vectors * bits), low: limit(0, 0.025), high: limit(worst, 0.975), errors, failures };
  }

  /** What the counts say: a point with its interval for each iteration. */
  function summary({ vectors, counts }, bits) {
    const points = counts.map((one) => interval(one, vectors, bits));
    const enough = vectors >= LEAST_VECTORS;
    return { vectors, bits: vectors * bits, points, enough, precise: enough && points.every(({ low, high }) => high < PRECISE * low) };
  }

  /** The counts of two runs together. */
  function joined(one, other) {
    const counts = one.counts.map((first, t) => {
      const { errors, squares, failures, burst } = other.counts[t];
      return { errors: first.errors + errors, squares: first.squares + squares, failures: first.failures + failures, burst: Math.max(first.burst, burst) };
    });
    return { vectors: one.vectors + other.vectors, counts };
  }

  /** This runs in a worker. Given a system, it counts errors for a tenth of a second, and replies. */
  function serve(detector) {
    onmessage = ({ data: system }) => {
      const end = performance.now() + 100;
      postMessage(detector.count(system, Math.random, () => performance.now() < end));
    };
  }

  /** Measures one setting at a time, and calls `changed` whenever it knows more.
   *
   * `result` is a summary, or undefined before the first reply. `state` is "running", "precise", "tired" or "broken".
   */
  class Measurement {
    #idle; // the workers that have no batch; they are made when first needed
    #run; // the system that is being measured, its counts and its seconds
    #watched = false;

    constructor(changed) {
      this.changed = changed;
    }

    /** Forget the last setting, unless this is the same, and begin on this one. */
    start(setting) {
      const system = systemOf(setting);
      if (this.state === "broken" || JSON.stringify(system) === JSON.stringify(this.#run?.system)) return;
      this.#run = { system, seconds: 0 };
      [this.result, this.state] = [undefined, "running"];
      this.#handOut();
    }

    /** Pause while nobody is looking, and go on from there. */
    set watched(watched) {
      this.#watched = watched;
      this.#handOut();
    }

    #handOut() {
      if (!this.#watched || this.state !== "running") return;
      this.#idle ??= this.#makeWorkers();
      for (const worker of this.#idle.splice(0)) {
        const [run, began] = [this.#run, performance.now()];
        worker.onmessage = ({ data }) => {
          this.#idle.push(worker);
          if (run === this.#run && this.state === "running") this.#add(data, (performance.now() - began) / 1000);
          this.#handOut();
        };
        worker.postMessage(run.system);
      }
    }

    #add(batch, seconds) {
      const run = this.#run;
      run.tally = run.tally ? joined(run.tally, batch) : batch;
      run.seconds += seconds / this.workers;
      this.result = summary(run.tally, run.system.bits);
      if (this.result.precise) this.state = "precise";
      else if (run.seconds > PATIENCE) this.state = "tired";
      this.changed();
    }

    #makeWorkers() {
      const fail = () => {
        this.state = "broken";
        this.changed();
        return [];
      };
      this.workers = Math.min(Math.max((navigator.hardwareConcurrency ?? 2) - 1, 1), 4); // one core is for the page
      // A page that is opened from a file may not start a worker from another file, but it may from a blob.
      const script = new Blob([`"use strict"; (${serve})((${efaa.makeDetector})());`], { type: "text/javascript" });
      try {
        return Array.from({ length: this.workers }, () => Object.assign(new Worker(URL.createObjectURL(script)), { onerror: fail }));
      } catch {
        return fail();
      }
    }
  }

  return { ITERATIONS, systemOf, summary, joined, Measurement };
})();
