// The book's mathematics for the browser. tests/book/test_views.py holds it to the Python library.
// As there, v is the variance of an LLR, or four times the SNR of a real symbol.
"use strict";

const efaa = {};

efaa.maths = (() => {
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const linspace = (low, high, count) => Array.from({ length: count }, (_, k) => low + ((high - low) * k) / (count - 1));

  /** For x >= 0: a power series near zero, and a continued fraction in the tail. */
  function erfc(x) {
    const scale = Math.exp(-x * x) / Math.sqrt(Math.PI);
    if (x < 2) {
      let series = 0;
      for (let n = 0, term = x; n < 40; n++) {
        series += term;
        term *= (2 * x * x) / (2 * n + 3);
      }
      return 1 - 2 * scale * series;
    }
    let fraction = x;
    for (let n = 40; n > 0; n--) fraction = x + n / 2 / fraction;
    return scale / fraction;
  }

  const wrongProbability = (v) => erfc(Math.sqrt(v / 8)) / 2; // equation (34)
  const hardVariance = (v) => 4 * wrongProbability(v) * (1 - wrongProbability(v)); // equation (36)

  // ---- One real symbol in Gaussian noise. Its "spacing" is that of the levels, in standard deviations. ----

  const WIDEST = 16; // beyond this spacing, nothing that we draw is left in doubt
  const STEPS = 32; // table entries per unit of spacing

  class Modulation {
    /** `dimensions` real symbols, each of which carries `bits` Gray-mapped bits. */
    constructor(dimensions, bits) {
      this.dimensions = dimensions;
      this.bits = bits;
      this.halfDistance = Math.sqrt(3 / (4 ** bits - 1));
      this.levels = linspace(1 - 2 ** bits, 2 ** bits - 1, 2 ** bits).map((level) => level * this.halfDistance);
      this.labels = this.levels.map((_, k) => Array.from({ length: bits }, (_, b) => ((k ^ (k >> 1)) >> b) & 1));
    }

    /** The MMSE and the entropy left in a bit, by the trapezoid rule over the positive outputs z. */
    integrate(spacing) {
      const { levels, labels, bits } = this;
      const centres = levels.map((level) => (level * spacing) / (2 * this.halfDistance));
      const step = Math.min(0.3, 1.5 / spacing);
      let mmse = 0;
      let entropy = 0;
      for (let z = step / 2; z < centres.at(-1) + 7; z += step) {
        const density = centres.map((centre) => Math.exp(-((z - centre) ** 2) / 2) + 1e-300);
        const total = sum(density);
        const estimate = sum(density.map((p, k) => p * levels[k])) / total;
        mmse += sum(density.map((p, k) => p * (levels[k] - estimate) ** 2));
        for (let b = 0; b < bits; b++) {
          const ones = sum(density.filter((_, k) => labels[k][b]));
          const zeros = sum(density.filter((_, k) => !labels[k][b]));
          entropy += ones * Math.log2(total / ones) + zeros * Math.log2(total / zeros);
        }
      }
      const weight = (2 * step) / (levels.length * Math.sqrt(2 * Math.PI));
      return { mmse: weight * mmse, entropy: (weight * entropy) / bits };
    }

    /** Interpolate the logarithm of one integral, in a table that fills as it is used. */
    lookUp(name, v) {
      const place = Math.sqrt(v) * this.halfDistance * STEPS;
      if (place >= WIDEST * STEPS) return 0;
      const row = Math.floor(place);
      this.table ??= [];
      const [low, high] = [row, row + 1].map((k) => (this.table[k] ??= this.integrate(k / STEPS))[name]);
      const share = (place ** 2 - row ** 2) / (2 * row + 1); // the logarithms are nearly linear in v
      return low * (high / low) ** share;
    }

    mmse(v) {
      return this.lookUp("mmse", v);
    }

    information(v) {
      return Math.max(1 - this.lookUp("entropy", v), 0);
    }

    /** The BER of choosing the nearest level. Crossing the k-th threshold adds `gains[k]` wrong bits. */
    errorRate(v) {
      const { labels } = this;
      const flips = (from, to) => sum(labels[from].map((bit, b) => bit ^ labels[to][b]));
      const gain = (k) => sum(labels.slice(k + 1).map((_, from) => flips(from, from + k + 1) - flips(from, from + k)));
      this.gains ??= labels.slice(1).map((_, k) => gain(k));
      const distance = Math.sqrt(v / 8) * this.halfDistance;
      return sum(this.gains.map((gain, k) => gain * erfc((2 * k + 1) * distance))) / (labels.length * this.bits);
    }
  }

  const modulations = {
    BPSK: new Modulation(1, 1),
    QPSK: new Modulation(2, 1),
    "16-QAM": new Modulation(2, 2),
    "64-QAM": new Modulation(2, 3),
  };
  const J = (sigma) => modulations.BPSK.information(sigma ** 2);

  /** The variance of a Gaussian LLR that carries this information, by bisection. */
  function varianceOf(information) {
    let [low, high] = [0, WIDEST];
    for (let k = 0; k < 30; k++) {
      const middle = (low + high) / 2;
      [low, high] = J(middle) < information ? [middle, high] : [low, middle];
    }
    return high ** 2;
  }

  /** Equation (60), the fit of ten Brink, Kramer and Ashikhmin. */
  function fittedJ(s) {
    if (s <= 1.6363) return ((-0.0421061 * s + 0.209252) * s - 0.00640081) * s;
    return s < 10 ? 1 - Math.exp(((0.00181491 * s - 0.142675) * s - 0.0822054) * s + 0.0549608) : 1;
  }

  // ---- I.i.d. Rayleigh channels of finite size, as "Methods in detail" derives. ----

  /** A function that averages over a gamma variable g of mean 1. A stream's power is one, with the shape n_rx. */
  function overGamma(shape) {
    const powers = linspace(-25 / shape - 7 / Math.sqrt(shape), 6 / Math.sqrt(shape), 100).map(Math.exp);
    const weights = powers.map((g) => Math.exp(shape * (Math.log(g) - g + 1))); // per unit of ln g
    return (quantity) => sum(powers.map((g, k) => weights[k] * quantity(g))) / sum(weights);
  }

  /** The AMI and the BER at each iteration, by `method` "efaa" or "mmse". Each LLR's variance is multiplied by `gain`. */
  function predict({ n_rx, n_tx, snr_db, modulation, method, iterations = 20, gain = 1 }) {
    const symbols = modulations[modulation];
    const varianceLeft = method === "efaa" ? hardVariance : (v) => symbols.mmse(v);
    const rows = 2 * n_rx;
    const interferers = symbols.dimensions * n_tx - 1;
    const noise = (symbols.dimensions / 2) * 10 ** (-snr_db / 10);
    const mean = overGamma(n_rx);
    const curves = { ami: [], ber: [] };
    for (let t = 0, v = 0; t < iterations; t++) {
      const interference = (interferers / rows) * mean((g) => varianceLeft(g * v * (1 - 1 / rows)));
      const tau = interference + noise;
      v = gain * (4 / tau) * (1 + (2 / interferers) * (interference / tau) ** 2);
      curves.ami.push(mean((g) => symbols.information(g * v)));
      curves.ber.push(mean((g) => symbols.errorRate(g * v)));
    }
    return curves;
  }

  // ---- A large system with QPSK, as the chapter on capacity derives. Rates are in bits for each complex symbol. ----

  const qpskBits = (gamma) => 2 * modulations.QPSK.information(4 * gamma);
  let links; // single links without interference, by rising SNR gamma. The last leaves nothing in doubt.

  function singleLinks() {
    return (links ??= linspace(Math.log(1e-3), Math.log(50), 1500).map((logGamma) => {
      const gamma = Math.exp(logGamma);
      return { gamma, logGamma, bits: qpskBits(gamma), mmse: modulations.QPSK.mmse(4 * gamma) };
    }));
  }

  /** Shannon's limit. For Gaussian symbols, the fixed point of state evolution solves a quadratic. */
  function shannonLimit(load, snr) {
    const half = (1 + (load - 1) * snr) / 2;
    const gamma = Math.sqrt(half ** 2 + snr) - half;
    return Math.log2(1 + gamma) + (gamma / snr - 1 - Math.log(gamma / snr)) / (load * Math.LN2);
  }

  /** The replica formula. Its least value may be at gamma = snr, beyond the table. */
  function qpskCapacity(load, snr) {
    const logSnr = Math.log(snr);
    const potential = ({ gamma, logGamma, bits }) => bits + (gamma / snr - 1 - logGamma + logSnr) / (load * Math.LN2);
    return singleLinks().reduce((least, link) => Math.min(least, potential(link)), qpskBits(snr));
  }

  /** The rate of each receiver, if its detector converges. The iterative one has a matched code. */
  function convergedRates(load, snr) {
    const table = singleLinks();
    const rates = { separate: table[0].bits, iterative: table[0].bits };
    // In the chart of mean squared errors, the height of the detector's curve over that of a symbol without a code.
    const ratio = ({ gamma, mmse }) => (1 / gamma - 1 / snr) / (load * mmse);
    let hasCrossed = false; // the separate receiver stops at the first crossing
    for (let k = 1, before = ratio(table[0]); k < table.length && before > 0; k++) {
      const after = ratio(table[k]);
      const gain = table[k].bits - table[k - 1].bits;
      hasCrossed ||= before <= 1;
      if (!hasCrossed) rates.separate += gain * (after >= 1 ? 1 : (before - 1) / (before - after));
      rates.iterative += (gain * (Math.min(before, 1) + Math.min(Math.max(after, 0), 1))) / 2;
      before = after;
    }
    return rates;
  }

  /** The rate of one receiver, if its detector stops after so many iterations. */
  function stoppedRate(load, snr, iterations, receiver) {
    const unknown = receiver === "separate" ? [1] : linspace(1 / 256, 255 / 256, 128);
    const bits = unknown.map((share) => {
      let gamma = 0;
      for (let t = 0, last = -1; t < iterations && gamma - last > 1e-6; t++) {
        last = gamma;
        gamma = 1 / (load * share * modulations.QPSK.mmse(4 * gamma) + 1 / snr);
      }
      return qpskBits(gamma);
    });
    return sum(bits) / bits.length;
  }

  /** The SNR in dB at which a rising function of the SNR reaches `bits`. It is infinite if 60 dB is not enough. */
  function leastSnr(rateAt, bits) {
    let [low, high] = [-10, 60];
    if (rateAt(10 ** (high / 10)) < bits) return Infinity;
    while (high - low > 1e-4) {
      const middle = (low + high) / 2;
      [low, high] = rateAt(10 ** (middle / 10)) < bits ? [middle, high] : [low, middle];
    }
    return high;
  }

  return {
    sum, linspace, wrongProbability, modulations, J, varianceOf, fittedJ, predict,
    shannonLimit, qpskCapacity, convergedRates, stoppedRate, leastSnr,
  };
})();
