// Belief propagation on random Rayleigh channels. tests/book/test_detector.py holds it to the Python library.
// It is one function that uses nothing outside itself, so that measure.js can hand its text to a worker.
"use strict";

efaa.makeDetector = () => {
  /** Two independent standard Gaussians from two uniform numbers, by the method of Box and Muller. */
  function gaussians(random) {
    const radius = Math.sqrt(-2 * Math.log(1 - random()));
    const angle = 2 * Math.PI * random();
    return [radius * Math.cos(angle), radius * Math.sin(angle)];
  }

  /** Send random symbols through a fresh channel. The result is the real model y = a x + noise, with `a` row by row. */
  function transmit({ n_rx, n_tx, snr_db, dimensions, levels }, random) {
    const [rows, columns] = [2 * n_rx, dimensions * n_tx];
    const a = new Float64Array(rows * columns);
    const size = Math.sqrt(1 / (2 * dimensions)); // each gain, and each complex symbol, has a power of one
    for (let i = 0; i < n_rx; i++) {
      for (let l = 0; l < n_tx; l++) {
        const [re, im] = gaussians(random);
        const [top, bottom] = [i * columns + l, (n_rx + i) * columns + l];
        a[top] = size * re;
        a[bottom] = size * im;
        if (dimensions === 2) {
          a[top + n_tx] = -size * im;
          a[bottom + n_tx] = size * re;
        }
      }
    }
    const sent = Array.from({ length: columns }, () => Math.floor(random() * levels.length)); // the numbers of the levels
    const noise = n_rx / 10 ** (snr_db / 10) / 2; // the variance in a real row, by equation (3)
    const y = new Float64Array(rows);
    for (let i = 0; i < rows; i++) {
      y[i] = Math.sqrt(noise) * gaussians(random)[0];
      for (let l = 0; l < columns; l++) y[i] += a[i * columns + l] * levels[sent[l]];
    }
    return { a, y, noise, sent };
  }

  // A message about a symbol x is the likelihood exp(slope x - precision x² / 2). For two levels, the slope is half the LLR.

  /** The number of the likeliest level, which is the nearest to the likelihood's peak. */
  function decide(slope, precision, levels) {
    const place = (slope / precision - levels[0]) / (levels[1] - levels[0]);
    return place > 0 ? Math.min(Math.round(place), levels.length - 1) : 0;
  }

  const EXPONENTIALS = Float64Array.from({ length: 2561 }, (_, k) => Math.exp(k / 32 - 40));

  /** exp(x), from a table and a short series, for x kept between -40 and 40. Math.exp would take most of our time. */
  function exp(x) {
    if (x < -40) return 0;
    if (x > 40) return EXPONENTIALS[2560];
    const k = (32 * x + 1280.5) | 0;
    const rest = x + 40 - k / 32;
    return EXPONENTIALS[k] * (1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24)))));
  }

  // Each of the next two functions serves one row. It finds each symbol's slope in `means` and its precision in
  // `variances`, and replaces them by the symbol's mean and variance: equations (19) and (20).

  function twoLevelBeliefs(means, variances) {
    for (let l = 0; l < means.length; l++) {
      means[l] = 1 - 2 / (exp(2 * means[l]) + 1); // tanh of the slope
      variances[l] = 1 - means[l] * means[l];
    }
  }

  function manyLevelBeliefs(means, variances, levels) {
    for (let l = 0; l < means.length; l++) {
      const slope = means[l];
      const precision = variances[l];
      const best = levels[decide(slope, precision, levels)];
      let mass = 0;
      let first = 0;
      let second = 0;
      for (let k = 0; k < levels.length; k++) {
        const x = levels[k];
        const weight = exp((x - best) * (slope - (precision * (x + best)) / 2)); // relative to the best level's
        mass += weight;
        first += weight * x;
        second += weight * x * x;
      }
      means[l] = first / mass;
      variances[l] = Math.max(second / mass - means[l] * means[l], 0);
    }
  }

  /** One iteration. It renews the message on each edge, and returns their sum for each symbol, given the sums `before`. */
  function iterate({ a, y, noise }, levels, edges, before) {
    const { slope: edgeSlope, precision: edgePrecision } = edges;
    const { slope: oldSlope, precision: oldPrecision } = before;
    const columns = oldSlope.length;
    const [slope, precision, means, variances] = [0, 0, 0, 0].map(() => new Float64Array(columns));
    const beliefs = levels.length === 2 ? twoLevelBeliefs : manyLevelBeliefs;
    for (let i = 0; i < y.length; i++) {
      // Each symbol speaks to this row, leaving out what the row told it: equation (5).
      for (let l = 0, e = i * columns; l < columns; l++, e++) {
        means[l] = oldSlope[l] - edgeSlope[e];
        variances[l] = oldPrecision[l] - edgePrecision[e];
      }
      beliefs(means, variances, levels);

      // The row answers each symbol, leaving out that symbol's own term: equations (17) and (18).
      let residual = y[i];
      let spread = noise;
      for (let l = 0, e = i * columns; l < columns; l++, e++) {
        residual -= a[e] * means[l];
        spread += a[e] * a[e] * variances[l];
      }
      for (let l = 0, e = i * columns; l < columns; l++, e++) {
        const gain = a[e];
        const weight = gain / (spread - gain * gain * variances[l]);
        edgeSlope[e] = weight * (residual + gain * means[l]);
        edgePrecision[e] = weight * gain;
        slope[l] += edgeSlope[e];
        precision[l] += edgePrecision[e];
      }
    }
    return { slope, precision };
  }

  /** The likelihood of every symbol, after each iteration. */
  function detect(received, levels, iterations) {
    const silence = (length) => ({ slope: new Float64Array(length), precision: new Float64Array(length) });
    const edges = silence(received.a.length);
    let sums = silence(received.a.length / received.y.length);
    return Array.from({ length: iterations }, () => (sums = iterate(received, levels, edges, sums)));
  }

  /** How many bits of a vector are wrong. `flips[j][k]` is the number in which levels j and k differ. */
  function wrongBits({ slope, precision }, sent, { levels, flips }) {
    let wrong = 0;
    for (let l = 0; l < sent.length; l++) wrong += flips[sent[l]][decide(slope[l], precision[l], levels)];
    return wrong;
  }

  /** Detect fresh vectors for as long as `more(vectors)` is true, and count what the intervals need at each iteration. */
  function count(system, random, more) {
    const counts = Array.from({ length: system.iterations }, () => ({ errors: 0, squares: 0, failures: 0, burst: 0 }));
    let vectors = 0;
    do {
      const received = transmit(system, random);
      detect(received, system.levels, system.iterations).forEach((likelihoods, t) => {
        const wrong = wrongBits(likelihoods, received.sent, system);
        counts[t].errors += wrong;
        counts[t].squares += wrong * wrong;
        counts[t].failures += wrong > 0;
        counts[t].burst = Math.max(counts[t].burst, wrong);
      });
    } while (more(++vectors));
    return { vectors, counts };
  }

  return { transmit, detect, count };
};

efaa.detector = efaa.makeDetector();
