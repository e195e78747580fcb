// The view in the chapter on LDPC codes, which steps through the sum-product decoder on the code of six bits.
// tests/book/test_tanner.py holds its messages to plain loops, and its outcomes to the library's decoder.
"use strict";

efaa.views.tanner = (() => {
  const { sum } = efaa.maths;
  const CHECKS = [[0, 1, 3], [1, 2, 4], [0, 2, 5]]; // the bits of each
  const EDGES = CHECKS.flatMap((bits, check) => bits.map((bit) => ({ check, bit })));
  const SENT = [1, 0, 1, 1, 1, 0];
  const SIZES = [2, 1, 3, 2, 2, 3]; // of the channel LLRs, as in the chapter's example
  const BITS = [...SENT.keys()];
  const SETTLED = 0.005; // the decoder is stuck once no message changes by more than this

  // A pattern has a letter for each bit, which says whether it arrives right, flipped or erased.
  const FATES = {
    r: { word: "right", factor: 1, next: "f" },
    f: { word: "flipped", factor: -1, next: "e" },
    e: { word: "erased", factor: 0, next: "r" },
  };
  const EXAMPLES = {
    "One flip": "rfrrrr",
    "Three erasures": "reerre",
    "Stopping set": "eeerrr",
    "Wrong codeword": "rfrfrr",
    "Stuck after a flip": "rrfrrr",
  };

  // ---- The decoder. Its messages are lists with an entry for each edge. ----

  const edgesAt = (side, node) => [...EDGES.keys()].filter((e) => EDGES[e][side] === node);
  const otherEdges = (side, e) => edgesAt(side, EDGES[e][side]).filter((other) => other !== e);
  const product = (values) => values.reduce((total, value) => total * value, 1);
  const decision = (llr) => (llr > 0 ? "1" : llr < 0 ? "0" : "?");
  const wordOf = (llrs) => llrs.map(decision).join("");

  /** Whether the bits that these LLRs favour have an even sum. */
  function parity(llrs) {
    if (llrs.includes(0)) return "unknown";
    return llrs.filter((llr) => llr > 0).length % 2 ? "odd" : "even";
  }

  const parities = (totals) => CHECKS.map((bits) => parity(bits.map((bit) => totals[bit])));

  /** Why the decoder stops after an iteration, if it does. */
  function outcomeOf(totals, toBit, earlier) {
    if (parities(totals).every((one) => one === "even")) return wordOf(totals) === SENT.join("") ? "decoded" : "wrong";
    return toBit.every((message, e) => Math.abs(message - earlier[e]) < SETTLED) ? "stuck" : undefined;
  }

  /** All that the decoder knows after each step. The first is the arrival, and then each iteration has three. */
  function decode(pattern) {
    const channel = BITS.map((bit) => (2 * SENT[bit] - 1) * SIZES[bit] * FATES[pattern[bit]].factor);
    const steps = [{ phase: "arrival", iteration: 0, channel, totals: channel, toBit: EDGES.map(() => 0) }];
    const take = (phase, news) => steps.push({ ...steps.at(-1), phase, ...news });
    for (let iteration = 1; !steps.at(-1).outcome; iteration++) {
      const earlier = steps.at(-1).toBit;
      const toCheck = EDGES.map(({ bit }, e) => channel[bit] + sum(otherEdges("bit", e).map((other) => earlier[other])));
      take("to checks", { iteration, toCheck });

      const toBit = EDGES.map((_, e) => -2 * Math.atanh(product(otherEdges("check", e).map((other) => Math.tanh(-toCheck[other] / 2)))));
      take("to bits", { toBit });

      const totals = BITS.map((bit) => channel[bit] + sum(edgesAt("bit", bit).map((e) => toBit[e])));
      take("decision", { totals, outcome: outcomeOf(totals, toBit, earlier) });
    }
    return steps;
  }

  // ---- What happened at a step, and why. ----

  const bitName = (bit) => `c${"₁₂₃₄₅₆"[bit]}`;
  const checkName = (check) => "ABC"[check];
  const ENGLISH = new Intl.ListFormat("en-GB");
  const list = (names) => ENGLISH.format(names);
  const checksThatAre = (wanted, totals) => [...CHECKS.keys()].filter((check) => parities(totals)[check] === wanted);

  /** A number with so many decimals. One that is not 0 never looks like 0, since its sign decides a bit. */
  function number(value, decimals = 2) {
    if (value === 0) return "0";
    const rounded = Math.abs(value).toFixed(decimals);
    return (value < 0 ? "−" : "") + (Number(rounded) ? rounded : Math.abs(value).toPrecision(1));
  }

  /** A sentence about some bits or checks, in the singular or the plural. There is none if there are none of them. */
  const about = (names, one, many) => (names.length ? `${list(names)} ${names.length === 1 ? one : many}` : "");
  const aboutBits = (bits, one, many) => about(bits.map(bitName), one, many);
  const aboutChecks = (checks, one, many) => (checks.length ? `Check${checks.length > 1 ? "s" : ""} ${about(checks.map(checkName), one, many)}` : "");

  function arrival({ channel }) {
    const odd = checksThatAre("odd", channel);
    return [
      `We send ${SENT.join("")}, and ${wordOf(channel)} arrives. Each circle starts with its bit's channel LLR, which is positive for a 1.`,
      channel.includes(0) ? "An erased bit has the LLR 0, which favours neither value." : "",
      aboutChecks(odd, "has an odd sum, so some bit must be wrong.", "have odd sums, so some bit must be wrong."),
      checksThatAre("even", channel).length === CHECKS.length ? "Every check has an even sum, so this is a codeword." : "",
    ];
  }

  function toChecks({ iteration, channel, toCheck }) {
    if (iteration === 1) return ["Each bit sends its checks its channel LLR, since it has heard nothing else yet."];
    const speaking = BITS.filter((bit) => channel[bit] === 0 && edgesAt("bit", bit).some((e) => toCheck[e] !== 0));
    return [
      "Each bit sends a check its channel LLR, plus the last message from its other check, if it has one.",
      "It leaves out what this check said, or the check would take its own message for fresh evidence.",
      aboutBits(speaking, "was erased, but now has something to pass on.", "were erased, but now have something to pass on."),
    ];
  }

  function toBits({ toCheck }) {
    const heard = CHECKS.map((_, check) => edgesAt("check", check).map((e) => toCheck[e]));
    const zeros = (llrs) => llrs.filter((llr) => llr === 0).length;
    const those = (test) => [...CHECKS.keys()].filter((check) => test(heard[check]));
    const [odd, even] = ["odd", "even"].map((wanted) => those((llrs) => parity(llrs) === wanted));
    const [helpful, silent] = [those((llrs) => zeros(llrs) === 1), those((llrs) => zeros(llrs) > 1)];
    return [
      "Each check tells each of its bits what the other two imply.",
      aboutChecks(odd, "heard an odd sum, so it contradicts its bits.", "heard odd sums, so they contradict their bits."),
      aboutChecks(even, "heard an even sum, so it confirms its bits.", "heard even sums, so they confirm their bits."),
      aboutChecks(helpful, "heard 0 from just one bit, so it can help that bit, but no other.", "each heard 0 from just one bit, so they can help that bit, but no other."),
      aboutChecks(silent, "heard 0 from more than one bit, so it sends only zeros.", "each heard 0 from more than one bit, so they send only zeros."),
    ];
  }

  function decisions(step, before) {
    const changed = BITS.filter((bit) => decision(step.totals[bit]) !== decision(before.totals[bit]));
    const filled = changed.filter((bit) => before.totals[bit] === 0);
    const overruled = changed.filter((bit) => step.totals[bit] * step.channel[bit] < 0);
    const reversed = changed.filter((bit) => !filled.includes(bit) && !overruled.includes(bit));
    return [
      `Each bit adds its checks' messages to its channel LLR, and the signs spell ${wordOf(step.totals)}.`,
      aboutBits(filled, "is filled in.", "are filled in."),
      aboutBits(overruled, "changes, because the messages outweigh its channel LLR.", "change, because the messages outweigh their channel LLRs."),
      aboutBits(reversed, "changes back, because its messages have changed.", "change back, because their messages have changed."),
      ...ending(step),
    ];
  }

  function ending({ outcome, totals, channel }) {
    if (outcome === "decoded") return ["Every sum is even, so the decoder stops. It has found the codeword that was sent."];
    if (outcome === "wrong") {
      const fit = (word) => sum(BITS.map((bit) => Number(word[bit]) * channel[bit])); // the log-likelihood, but for a constant
      const isLikelier = fit(wordOf(totals)) > fit(SENT);
      return [
        "Every sum is even, so the decoder stops. But this is another codeword than the one sent, and no check can reveal that.",
        isLikelier ? "It fits the channel LLRs better, so even the best decoder would be misled." : "",
      ];
    }
    const unknown = BITS.filter((bit) => totals[bit] === 0);
    const odd = aboutChecks(checksThatAre("odd", totals), "is odd.", "are odd.");
    if (!outcome) return [odd, aboutBits(unknown, "is still unknown.", "are still unknown."), "So another iteration follows."];
    const reason = unknown.length
      ? `${list(unknown.map(bitName))} form a stopping set: each check that has one of them has at least two, so it cannot fill in any.`
      : "The messages are too weak to overrule another bit, and the decoder knows that it has failed.";
    return ["The messages have stopped changing, so the decoder is stuck.", odd, reason];
  }

  const PHASES = {
    arrival: { title: "the frame arrives", tell: arrival },
    "to checks": { title: "bits to checks", tell: toChecks },
    "to bits": { title: "checks to bits", tell: toBits },
    decision: { title: "the bits decide", tell: decisions },
  };

  /** The title and the sentences of step k. */
  function story(steps, k) {
    const { phase, iteration } = steps[k];
    const { title, tell } = PHASES[phase];
    return { title: `${iteration ? `Iteration ${iteration}` : "Start"}: ${title}.`, text: tell(steps[k], steps[k - 1]).filter(Boolean).join(" ") };
  }

  // ---- How one number was computed. ----

  /** A bit's channel LLR plus the messages on some of its edges. */
  function addition(bit, edges, { channel, toBit }) {
    const terms = edges.map((e) => `${number(toBit[e])} from check ${checkName(EDGES[e].check)}`);
    const total = channel[bit] + sum(edges.map((e) => toBit[e]));
    return `${bitName(bit)} adds ${list([`its channel LLR ${number(channel[bit])}`, ...terms])}, which gives ${number(total)}.`;
  }

  function explainMessage(step, e) {
    if (step.phase === "arrival") return "No message has been sent yet. Press Next.";
    const [bit, check] = [bitName(EDGES[e].bit), checkName(EDGES[e].check)];
    if (step.phase === "to checks") {
      const others = otherEdges("bit", e);
      const plain = `so it sends its channel LLR, ${number(step.toCheck[e])}.`;
      if (!others.length) return `From ${bit} to ${check}: ${bit} has no other check, ${plain}`;
      if (step.iteration === 1) return `From ${bit} to ${check}: ${bit} has heard from no check yet, ${plain}`;
      return `From ${bit} to ${check}: ${addition(EDGES[e].bit, others, step)} It leaves out the ${number(step.toBit[e])} from check ${check}.`;
    }
    const others = otherEdges("check", e);
    const heard = others.map((other) => `${number(step.toCheck[other])} from ${bitName(EDGES[other].bit)}`);
    const factors = others.map((other) => Math.tanh(-step.toCheck[other] / 2));
    const meaning = step.toBit[e]
      ? `The others are probably ${others.map((other) => decision(step.toCheck[other])).join(" and ")}, so an even sum needs ${bit} to be ${decision(step.toBit[e])}.`
      : `While another bit is unknown, either value of ${bit} could make the sum even.`;
    return [
      `From ${check} to ${bit}: the check heard ${list(heard)}.`,
      `Their values of tanh(−L/2) are ${list(factors.map((factor) => number(factor, 3)))}, with the product ${number(product(factors), 3)}.`,
      `It sends −2 tanh⁻¹ of that, which is ${number(step.toBit[e])}.`,
      meaning,
    ].join(" ");
  }

  /** The circles change only when the bits decide, so `decided` is the last step at which they did. */
  function explainBit(decided, bit) {
    const total = decided.totals[bit];
    const origin = decided.iteration
      ? `In iteration ${decided.iteration}, ${addition(bit, edgesAt("bit", bit), decided)}`
      : `So far, ${bitName(bit)} has only its channel LLR, ${number(total)}.`;
    return `${origin} ${total ? `That is ${total > 0 ? "positive" : "negative"}, so it decides on ${decision(total)}.` : "That favours neither value."}`;
  }

  /** The working for what the reader has selected at step k, which is `{ edge }` or `{ bit }`. */
  function working(steps, k, { edge, bit }) {
    return edge === undefined ? explainBit(steps[k - (k % 3)], bit) : explainMessage(steps[k], edge);
  }

  // ---- The picture. The graph is laid out so that no edges cross, in per cent of its width and height. ----

  const BIT_PLACES = [[11, 63], [50, 35], [89, 63], [11, 8], [89, 8], [50, 91]];
  const CHECK_PLACES = [[11, 35], [89, 35], [50, 63]];
  const element = (...parts) => efaa.plots.element(...parts);
  const button = (key, attributes, ...content) => element("button", { type: "button", "data-key": key, ...attributes }, ...content);
  const at = ([x, y]) => `left: ${x}%; top: ${y}%`;
  const twoLines = (first, second) => [element("span", {}, first), element("span", {}, second)];

  /** A line could break within a word such as 1??110, so each of those gets an element that forbids it. */
  const unbroken = (text) => text.split(/([01?]{6})/).map((piece, k) => (k % 2 ? element("span", { class: "efaa-unbroken" }, piece) : piece));

  function messageButton(step, e, isSelected) {
    const { bit, check } = EDGES[e];
    const ends = [{ name: bitName(bit), place: BIT_PLACES[bit] }, { name: checkName(check), place: CHECK_PLACES[check] }];
    const [from, to] = step.phase === "to checks" ? ends : ends.reverse();
    const value = number(step.phase === "to checks" ? step.toCheck[e] : step.toBit[e], 1);
    const [across, down] = [0, 1].map((axis) => to.place[axis] - from.place[axis]);
    const arrow = across ? (across > 0 ? "→" : "←") : down > 0 ? "↓" : "↑";
    const middle = [0, 1].map((axis) => 0.47 * BIT_PLACES[bit][axis] + 0.53 * CHECK_PLACES[check][axis]); // a circle is wider than a square
    const description = { "aria-label": `From ${from.name} to ${to.name}: ${value}`, "aria-pressed": isSelected };
    return button(`edge ${e}`, { class: "efaa-message", style: at(middle), ...description }, `${arrow} ${value}`);
  }

  function bitButton({ totals }, bit, isSelected) {
    const decided = decision(totals[bit]);
    const state = decided === "?" ? "unknown" : Number(decided) === SENT[bit] ? "right" : "wrong";
    const value = number(totals[bit], 1);
    const description = { "aria-label": `${bitName(bit)} is ${decided}, ${state}, with the LLR ${value}`, "aria-pressed": isSelected };
    return button(`bit ${bit}`, { class: `efaa-bit ${state}`, style: at(BIT_PLACES[bit]), ...description }, ...twoLines(`${bitName(bit)} = ${decided}`, value));
  }

  /** The graph at step k, beside its story and the working of what is selected. */
  function board(steps, k, selected) {
    const step = steps[k];
    const lines = EDGES.map(({ bit, check }, e) => {
      const pen = { class: k && e === selected.edge ? "selected" : "", "vector-effect": "non-scaling-stroke" };
      return element("path", { d: `M${BIT_PLACES[bit]}L${CHECK_PLACES[check]}`, ...pen });
    });
    const checks = parities(step.totals).map((state, check) => {
      return element("div", { class: `efaa-check ${state}`, style: at(CHECK_PLACES[check]) }, ...twoLines(checkName(check), state === "unknown" ? "?" : state));
    });
    const { title, text } = story(steps, k);
    return {
      graph: [
        element("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true }, ...lines),
        ...checks,
        ...(k ? EDGES.map((_, e) => messageButton(step, e, e === selected.edge)) : []),
        ...BITS.map((bit) => bitButton(step, bit, bit === selected.bit)),
      ],
      story: [element("p", { class: step.outcome ?? "" }, element("strong", {}, title), " ", ...unbroken(text))],
      working: [element("p", {}, working(steps, k, selected))],
    };
  }

  function fateButton(pattern, channel, bit) {
    const { word, next } = FATES[pattern[bit]];
    const description = `${bitName(bit)} arrives ${word}, with the LLR ${number(channel[bit], 0)}. Press for ${FATES[next].word}.`;
    return button(`fate ${bit}`, { class: word, "aria-label": description }, ...twoLines(`${bitName(bit)}: ${number(channel[bit], 0)}`, word));
  }

  /** Show the view in `root`, as `memory` last saw it. */
  function mount(root, memory) {
    const { update } = efaa.plots;
    const part = (name, attributes, ...children) => element("div", { class: `efaa-${name}`, ...attributes }, ...children);
    const boardParts = (live) => ({ graph: part("graph"), story: part("story", live), working: part("working", live) });
    const [screen, paper] = [boardParts({ "aria-live": "polite", "aria-atomic": true }), boardParts({})];
    const group = (name, label) => part(name, { role: "group", "aria-label": label });
    const [examples, fates, moves] = [group("examples", "Examples"), group("fates", "How each bit arrives"), group("moves", "Steps")];
    let state = { pattern: EXAMPLES["One flip"], k: 0, selected: { edge: 1 }, ...memory.load() };

    function redraw() {
      const { pattern, k, selected } = state;
      const steps = decode(pattern);
      const last = steps.length - 1;
      const focused = root.contains(document.activeElement) && document.activeElement.dataset.key;
      const places = { Start: 0, Back: Math.max(k - 1, 0), Next: Math.min(k + 1, last), End: last };
      for (const move of moves.children) {
        move.value = places[move.textContent];
        move.ariaDisabled = Number(move.value) === k; // one that is really disabled would lose the keyboard's focus
      }
      update(examples, ...Object.entries(EXAMPLES).map(([name, value]) => button(`example ${value}`, { value, "aria-pressed": value === pattern }, name)));
      update(fates, ...BITS.map((bit) => fateButton(pattern, steps[0].channel, bit)));
      // The start has no messages, so paper shows the end of the first iteration in its place.
      for (const [parts, shown] of [[screen, k], [paper, k || 3]]) {
        for (const [name, children] of Object.entries(board(steps, shown, selected))) update(parts[name], ...children);
      }
      if (focused) root.querySelector(`[data-key="${focused}"]`).focus({ preventScroll: true });
    }

    /** What a button changes. */
    function effectOf({ dataset, value }) {
      const [kind, which] = dataset.key.split(" ");
      if (kind === "move") return { k: Number(value) };
      if (kind === "example") return { pattern: value, k: 0 };
      if (kind === "fate") return { pattern: [...state.pattern].map((fate, bit) => (bit === Number(which) ? FATES[fate].next : fate)).join(""), k: 0 };
      return { selected: { [kind]: Number(which) } };
    }

    root.addEventListener("click", ({ target }) => {
      const pressed = target.closest("button");
      if (!pressed) return;
      state = { ...state, ...effectOf(pressed) };
      memory.save(state);
      redraw();
    });

    const hint = (...words) => element("p", { class: "efaa-hint" }, ...words);
    const layout = (medium, parts, ...more) => part(`board efaa-on-${medium}`, {}, parts.graph, part("words", {}, parts.story, ...more, parts.working));
    moves.append(...["Start", "Back", "Next", "End"].map((name) => button(`move ${name}`, {}, name)));
    root.classList.add("efaa-tanner");
    root.replaceChildren(
      examples,
      hint("These are the channel LLRs. ", element("span", { class: "efaa-on-screen" }, "Press one to flip its bit, and again to erase it.")),
      fates,
      moves,
      layout("screen", screen, hint("Select a message or a circle, to see how it was computed.")),
      layout("paper", paper),
    );
    redraw();
  }

  return { decode, story, working, mount };
})();
