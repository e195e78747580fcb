"""For each checked task, a solution that owes nothing to its check, and a plausible wrong attempt.

Where the book's solution prints the answer, we read that output, rounded as it is. nbval compares it with a fresh run.
"""

import ast
import io
import math
import re
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import nbformat
import numpy as np
from scipy.stats import entropy, norm

import efaa
from efaa import paper

BOOK = Path(__file__).parents[2] / "book"
Q = norm.sf


@cache
def cells(module):
    """The cells of the notebook that holds a page's solutions."""
    name = "solutions" if module == "course" else module.replace("_", "-")
    return nbformat.read(BOOK / f"{name}.ipynb", 4).cells


def code_cells(module):
    return [cell for cell in cells(module) if cell.cell_type == "code"]


def stored_text(module):
    """What a page's solutions print."""
    solutions = [c for c in code_cells(module) if module == "course" or "solution" in c.metadata.get("tags", [])]
    return "".join(output.get("text", "") for cell in solutions for output in cell.outputs)


def run(module, markers, seed=0, **given):
    """Run the first cell that holds each marker, and return the names that they define and what they print."""
    names = {"np": np, "paper": paper, "product": product, "Q": Q, **given}
    with redirect_stdout(io.StringIO()) as printed:
        for marker in markers:
            source = next(cell.source for cell in code_cells(module) if marker in cell.source)
            exec(source.replace("default_rng(0)", f"default_rng({seed})"), names)
    return names, printed.getvalue()


def books(module, name, **given):
    """One of the book's functions, without the rest of its cell."""
    names = {"np": np, "paper": paper, "product": product, **given}
    for cell in code_cells(module):
        for node in ast.parse(cell.source).body:
            if isinstance(node, ast.FunctionDef) and node.name == name:
                exec(ast.unparse(node), names)
                return names[name]
    raise LookupError(name)


def read(text, pattern, names=""):
    """The numbers at each # of a pattern, in which a space stands for any number of spaces.

    A pattern that matches several times gives lists. With ``names``, they come as a dict, and _ drops one.
    """
    number = r"(-?\d[\d,]*(?:\.\d*)?(?:e[-+]\d+)?%?)"
    matches = re.finditer(pattern.replace(" ", " *").replace("#", number), text, re.MULTILINE)
    rows = [[as_float(digits) for digits in match.groups()] for match in matches]
    assert rows, f"the book's solution does not print {pattern}"
    columns = rows[0] if len(rows) == 1 else np.transpose(rows).tolist()
    if not names:
        return columns
    return {name: column for name, column in zip(names.split(), columns, strict=True) if name != "_"}


def as_float(digits):
    return float(digits.replace(",", "").replace("%", "e-2"))


class Attempts(NamedTuple):
    solution: Callable  # from what the book's solutions print, to the reader's names
    slip: dict  # the names that the wrong attempt has instead
    named: str  # what the message must then say


ATTEMPTS = {}


def task(module, place, solution, named, **slip):
    ATTEMPTS[module, place] = Attempts(solution if callable(solution) else lambda text: solution, slip, named)


def reading(pattern, names, **more):
    return lambda text: read(text, pattern, names) | more


# ---- The chapters ----

task("system_model", "exercise-1", {"per_antenna_db": 1, "per_bit_db": 4}, "per_bit_db = 10 ", per_bit_db=10)
task("system_model", "exercise-3", reading("BER = #", "ber"), "ber = 0.146", ber=0.146)  # that of BP


def ideal_messages(a, y):
    return run("detector", ["ideal = np.zeros"], a=a, y=y)[0]["ideal"]


task(
    "detector",
    "exercise-3",
    {"ideal_messages": ideal_messages, "worst_edge": (1, 2)},
    "ideal_messages(a=[[2, 1], [2, 2]], y=[2, 0.5]) returned [[4, 0.8], [0.4, 0.4]], but it should return [[4.69",
    ideal_messages=lambda a, y: next(paper.bp_messages(a, y, 1.0)).omega,
)
task(
    "j_function",
    "exercise-2",
    reading(r"^consistent: # bit\noverconfident: # bit", "consistent overconfident", broken_step=2),
    "overconfident = 0.72",
    overconfident=0.72,
)
task(
    "lemmas",
    "exercise-2",
    reading("# and #; their sum: #", "var_first var_second var_sum"),
    "var_sum = 11.2",
    var_sum=11.2,
)
task(
    "decisions",
    "exercise-2",
    reading("1000: # directly, # by", "direct subtracted"),
    "subtracted = 1.3e-56",
    subtracted=1.3e-56,
)
task(
    "variance",
    "exercise-2",
    {"largest_variance": lambda a, s2: paper.omega_variance(a, np.zeros(a.shape), s2).sum(axis=0)},
    "row_variance=0.25) returned",
    largest_variance=lambda a, s2: 4 * (a**2).sum(axis=0) / s2**2,
)
task(
    "variance",
    "exercise-3",
    lambda text: {"var_llr": read(text, r"iteration 3: \[# #\]"), "bound": read(text, r"bound: \[# #\]")},
    "var_llr, the value 13.5 for x1",
    var_llr=[13.5, 8.6],  # after the second iteration
)
task(
    "algorithms",
    "exercise-2",
    reading("predicted #, simulated #", "predicted simulated"),
    "simulated, the value 0.146 for flipped",
    simulated=[0.146, 0.146],
)
task(
    "gap",
    "exercise-1",
    {"unscaled_error": lambda p: p * (1 - -1) ** 2 + (1 - p) * (1 - 1) ** 2, "harmful_above": 1 / 4},
    "unscaled_error(wrong=0.1) returned 0.36, but it should return 0.4",
    unscaled_error=lambda p: 4 * p * (1 - p),
)


def three_values(text):
    _, errors = read(text, "threshold #: # is left")
    return {"least_error": min(errors), "share_closed": (errors[0] - min(errors)) / (errors[0] - 0.23)}


task("gap", "exercise-2", three_values, "share_closed = 0.38", share_closed=0.38)  # the share that is left
task("qam", "exercise-1", {"step_db": 6.2}, "step_db = 12.5", step_db=12.5)  # by 20 log10


def mean_of_symbol(z, precision):
    levels = np.array([-3, -1, 1, 3]) / 5**0.5
    likelihood = norm.pdf(z[:, None], levels, precision[:, None] ** -0.5).prod(axis=0)
    return likelihood @ levels / likelihood.sum()


task(
    "qam",
    "exercise-2",
    {"mean_of_symbol": mean_of_symbol},
    "mean_of_symbol(z=[0.7, 0.4], precision=[10, 5])",
    mean_of_symbol=lambda z, precision: mean_of_symbol(z.mean(keepdims=True), precision.sum(keepdims=True)),
)


def narrowing_tunnel(text):
    counts = dict(re.findall(r"load +([\d.]+): (\w+)", text.replace("never", "inf")))
    return {"iterations": [float(counts[load]) for load in ("1.0", "1.5", "1.8", "1.85", "1.9")]}


task("large_system", "exercise-3", narrowing_tunnel, "4 for load 1.0", iterations=[4, 9, 25, 46, np.inf])


def cited_outputs(a, y, row_variance, iterations):
    return [2 * eta.sum() for eta, _ in books("cited_detector", "edge_ep")(a, y, row_variance, iterations)]


task(
    "cited_detector",
    "exercise-2",
    {"outputs": cited_outputs},
    "returned [2.2, 2.2, 2.2], but it should return [4.4, 4.4, 4.4]",
    outputs=lambda *arguments: np.divide(cited_outputs(*arguments), 2),
)
task(
    "iterations",
    "exercise-2",
    reading("and # with it", "failures", floor_has_gone=False),
    "failures = 176",
    failures=176,  # without damping
)


def stopping_early(text):
    iterations, early, late = read(text, r"# iterations on average: BER #\n.*BER #")
    return {"mean_iterations": iterations, "ber_ratio": early / late}


task("settling", "exercise-2", stopping_early, "mean_iterations = 30", mean_iterations=30)
task("snr", "exercise-2", reading(r"\d: #[,}]", "ratios"), "for 6 dB", ratios=[0.33, 0.5, 0.85, 1])  # upside down
task(
    "slips",
    "exercise-2",
    lambda text: read(text, "# bit reported", "reported") | read(text, "1024:.*, # bit in", "truth"),
    "for N = 4 ",
    reported=[0.91, 1, 1],  # with the sum of the roots taken for a deviation
)


def matrix_ep(a, y, row_variance, iterations):
    return efaa.detect(a, y, 2 * row_variance, modulation="bpsk", detector="ep", damping=0, iterations=iterations)


def unguarded_ep(a, y, row_variance, iterations):
    priors = np.zeros(2), np.ones(2)
    llrs = []
    for _ in range(iterations):
        eta, precision = books("other_detectors", "extrinsic")(a, y, row_variance, *priors)
        llrs.append(2 * eta)
        uncertainty = 1 - np.tanh(eta) ** 2
        priors = np.tanh(eta) / uncertainty - eta, 1 / uncertainty - precision
    return llrs


task(
    "other_detectors",
    "exercise-2",
    {"matrix_ep": matrix_ep},
    "row_variance=0.8, iterations=3) returned",
    matrix_ep=unguarded_ep,
)
task("validity", "exercise-1", {"bound": 0.25, "can_be_reached": True}, "bound = 0.5", bound=0.5)
task(
    "validity",
    "exercise-2",
    reading(r"\n# scenes: no detector beats #", "scenes_left bound"),
    "scenes_left = 88",
    scenes_left=88,  # those that were dropped
)
task("error_floors", "exercise-1", {"times_the_work": 4}, "times_the_work = 2", times_the_work=2)
task("error_floors", "exercise-2", {"cosine": -0.5}, "cosine = 0.5", cosine=0.5)
task("error_floors", "exercise-3", reading("below #", "ber_high", shares_the_floor=False), "ber_high", ber_high=1e-5)
task(
    "own_detector",
    "exercise-1",
    {"positions": [2, 3, 8, 9], "signs": [1, -1, -1, 1]},
    "positions, the value 4 for the first LLR",
    positions=[4, 5, 6, 7],  # stream by stream
)
task(
    "own_detector",
    "exercise-2",
    reading("AMI #, with mismatched decoding #", "ami rate_separate"),
    "rate_separate, the value 0.67 for the factor 0.5",
    rate_separate=[0.67, 0.67, 0.67],
)
task("design", "exercise-1", {"users": int(0.105 * 128)}, "users = 14", users=14)


def four_iterations(text):
    users, _, highest = np.array(read(text, "# users: # to #"))
    return {"users": users[highest < 1e-3].max()}


task("design", "exercise-2", four_iterations, "users = 96", users=96)
task(
    "design",
    "exercise-3",
    reading("user 7: #, where the rule gives #", "with_pilots by_the_rule", too_hopeful_for="weak"),
    "too_hopeful_for = 'strong'",
    too_hopeful_for="strong",
)
task(
    "ldpc",
    "exercise-1",
    {"first": [1, 0, 1, 1, 1, 0], "second": [1, 0, 1, 1, 1, 0]},
    "first, the value 0 for bit 4",
    first=[1, 0, 1, 0, 1, 1],  # with odd sums
)
task(
    "ldpc",
    "exercise-2",
    {"bits": 2000, "checks": 1000, "edges": 5500, "rate": 0.5, "bits_by_degree": [0.25, 0.75], "check_degrees": [4, 7]},
    "for degree 2",
    bits_by_degree=[2 / 11, 9 / 11],  # the shares of the edges
)
task("ldpc", "exercise-3", {"if_certain": -1.5, "if_unknown": 0}, "if_certain = 1.5", if_certain=1.5)
task("ldpc", "exercise-4", reading("up to #", "threshold"), "threshold = 0.5", threshold=0.5)
task(
    "coded_link",
    "exercise-2",
    {"rate_separate": 0.3, "rate_successive": 0.6, "code_works": False},
    "code_works = True",
    code_works=True,
)
task(
    "coded_link",
    "exercise-3",
    lambda text: {f"{receiver}_can": f"{receiver}: no SNR" not in text for receiver in ("separate", "iterative")},
    "iterative_can = False",
    iterative_can=False,
)


def fewer_detections(text):
    often, seldom = np.divide(*read(text, "step: # of # frames"))
    return {"failed_every_10th": often, "failed_every_50th": seldom}


task("coded_link", "exercise-4", fewer_detections, "failed_every_50th = 1 ", failed_every_50th=1)  # as if detected once
task("block_errors", "exercise-2", {"times_as_long": 4}, "times_as_long = 2", times_as_long=2)
task("block_errors", "exercise-4", reading("# dB", "saving_db"), "saving_db = 10.6", saving_db=10.6)  # the SNR itself
task(
    "pilots_and_rounds",
    "exercise-1",
    {"extra_energy_db": [0.17, 0.64], "sixteen_are_better": True},
    "for 4 pilots",
    extra_energy_db=[0.34, 1.29],  # by 20 log10
)
task(
    "pilots_and_rounds",
    "exercise-2",
    reading(r"fail: #\n.*fail: #", "one_pilot new_pilots"),
    "new_pilots = 0.17",
    new_pilots=0.17,
)


def design_for_load_1(text):
    designs = zip(*read(text, r"# dB: margin \+?#, # of degree 2"))
    snr_db, _, share = next(design for design in designs if design[1] > 0)
    return {"least_snr_db": snr_db, "degree_2_share": share}


task("capacity", "exercise-3", design_for_load_1, "degree_2_share = 0.85", degree_2_share=0.85)  # as at load 2
task("statistics", "exercise-1", {"vectors": 6e6}, "vectors = 1.6e+06", vectors=1.6e6)  # for 100 wrong bits
task("statistics", "exercise-2", reading("runs: #; truth: #", "mean_ami truth"), "mean_ami = 0.72", mean_ami=0.72)

# ---- The problems ----

task(
    "course",
    "problem-1a",
    {
        "matched_ber": lambda b, s: np.mean([norm.cdf(0, 1 + 0.6 * b * x2, s) for x2 in (1, -1)]),
        "limit_if_weak": 0,
        "limit_if_strong": 0.5,
    },
    "matched_ber(b=0.6, s=0.4)",
    matched_ber=lambda b, s: Q(1 / math.hypot(0.6 * b, s)),  # as if the interferer were Gaussian
)
task(
    "course",
    "problem-1b",
    {"zero_forcing_ber": lambda b, s: Q(0.8 / s), "loss_db": 1.9},
    "loss_db = 0.97",
    loss_db=0.97,
)
task(
    "course",
    "problem-1c",
    {"half_distance": lambda b: min(1, 1 - 1.2 * b + b**2) ** 0.5, "worst_b": 0.6, "harmless_from": 1.2},
    "half_distance(b=2) returned 1.6125, but it should return 1.",
    half_distance=lambda b: (1 - 1.2 * b + b**2) ** 0.5,
)
task(
    "course",
    "problem-1d",
    reading(r"^ \d\.\d 0\.\d+ 0\.023 #$", "ml_ber"),
    "for b = 0.6",
    ml_ber=[0.007, 0.028, 0.121, 0.489],  # the matched filter's
)


def omega(y, a, b, psi):
    return 2 * a * y + math.log(math.cosh(psi / 2 + b * (y - a)) / math.cosh(psi / 2 + b * (y + a)))


task("course", "problem-2a", {"omega": omega}, "psi=2) returned", omega=lambda y, a, b, psi: omega(y, a, b, 2 * psi))
task(
    "course",
    "problem-2b",
    {"omega_limit": lambda y, a, b: 2 * a * (y - b)},
    "omega_limit(y=0.5, a=1, b=2) returned 5, but it should return -3",
    omega_limit=lambda y, a, b: 2 * a * (y + b),
)


def ring(c):
    return np.array([[1.0, 1, 0], [0, 1, 1], [c, 0, 1]])


task(
    "course",
    "problem-2d",
    {
        "bp_llrs": lambda c, y, iterations: books("course", "ideal_bp")(ring(c), y, iterations),
        "exact_llrs": lambda c, y: books("course", "exact_llrs")(ring(c), y),
    },
    "bp_llrs(c=0, y=[0.5, -0.8, 1.5], iterations=1)",
    bp_llrs=lambda c, y, iterations: list(paper.bp_messages(ring(c), y, 1.0, iterations=iterations))[-1].llr,
)
task(
    "course",
    "problem-2e",
    reading(r": exact \[ #.*\n by BP \[ #", "exact by_bp", too_confident_at=-1),
    "too_confident_at = 1",
    too_confident_at=1,
)
task(
    "course",
    "problem-3c",
    reading(r"^ (?:0\.5|0\.9|0\.999)\s+#\s+#\s+#$", "least gaussian greatest"),
    "gaussian, the value 0.237 for I = 0.5",
    gaussian=[0.237, 0.162, 0.093],  # with the inverse of J taken for a variance
)
task(
    "course",
    "problem-3d",
    {"sign_information": lambda v: 1 - entropy([Q(v**0.5 / 2), Q(-(v**0.5) / 2)], base=2), "loss_db": 1.96},
    "sign_information(v=8)",
    sign_information=lambda v: math.log(2) - entropy([Q(v**0.5 / 2), Q(-(v**0.5) / 2)]),  # in nats
)
task("course", "problem-3e", reading("decisions cost # dB", "extra_db"), "extra_db = 1.96", extra_db=1.96)
task("course", "problem-4a", reading("lemmas: variance #, BER #", "variance ber", mean=2.8), "mean = 1 ", mean=1)
task(
    "course",
    "problem-4b",
    {"true_variance": lambda c: 4 / (23 / 32) ** 2 * (sum(c**2) + 0.25), "sum_of_squares": 15 / 32},
    "true_variance(c=[1, 1, 1,",
    true_variance=lambda c: 4 / (23 / 32) ** 2 * (sum(c) ** 2 + 0.25),
)
task(
    "course",
    "problem-4c",
    reading("(?:orthogonal|random|equal) : variance #, BER #", "variances bers"),
    "bers, the value 0.119 for orthogonal columns",
    bers=[0.119, 0.119, 0.119],
)
task(
    "course",
    "problem-4d",
    reading(r"iteration \d: v = #, BER #", "_ bers"),
    "for iteration 2",
    bers=[0.1191, 0.0672, 0.0495, 0.0428, 0.0402, 0.0392],  # as if ψ left out no row
)
task(
    "course",
    "problem-5a",
    {"best_factor": lambda v: 2 / (4 + v), "linear_error": lambda v: 4 / (4 + v)},
    "best_factor(v=1)",
    best_factor=lambda v: 2 / v,  # the unbiased estimate
)
task("course", "problem-5c", reading("under the MMSE: #,", "area"), "area = 8 ", area=8)
task(
    "course",
    "problem-5d",
    reading("under the paper's V: #", "area", seeming_bits=1.18),
    "seeming_bits = 0.82",
    seeming_bits=0.82,  # in nats
)
task(
    "course",
    "problem-5e",
    reading(r"equal at v = #\.", "crossing", better_below="linear"),
    "better_below = 'hard'",
    better_below="hard",
)


def by_state_evolution(load, rho):
    tau = load + 1 / rho
    for _ in range(200):
        tau = load * tau / (1 + tau) + 1 / rho
    return tau


def leading_term(load, rho):
    if load < 1:
        return 1 / (rho * (1 - load))
    return rho**-0.5 if load == 1 else load - 1


task(
    "course",
    "problem-6a",
    {"error_left": lambda tau: tau / (1 + tau), "fixed_point": by_state_evolution},
    "error_left(tau=0.5)",
    error_left=lambda tau: 1 / (1 + tau),
)
task(
    "course",
    "problem-6b",
    {"leading_term": leading_term},
    "leading_term(load=0.25, rho=1e+10) returned 1e-10",
    leading_term=lambda load, rho: 1 / rho if load <= 1 else load - 1,
)


def linear_amp(A, y, rho, iterations, onsager, load=None):
    rows, columns = A.shape
    amp = books("course", "linear_amp", A=A, y=y, rho=rho, load=load or columns / rows, x=np.zeros(columns))
    return amp(iterations, onsager)[0]


task(
    "course",
    "problem-6d",
    reading(r"^ 10 0\.27 #", "last_error", linear_amp=linear_amp),
    "rho=4, iterations=4, onsager=True) returned",
    linear_amp=lambda A, y, rho, iterations, onsager: linear_amp(A, y, rho, iterations, onsager, load=1),
)
task(
    "course",
    "problem-7a",
    reading("no detector beats #", "bounds"),
    "for the paper's SNR",
    bounds=[3.4e-5, 9e-9, 9e-9],  # without the fading
)


def two_detectors(text):
    return {f"{name}_ber": np.mean(read(text, name + ": BER # to #")) for name in ("bp", "ep")}


task("course", "problem-7b", two_detectors, "ep_ber = 0.0006", ep_ber=6e-4)  # by the paper's SNR
task(
    "course",
    "problem-7c",
    lambda text: (
        read(text, r"is below #\.\n.*about # vectors", "upper_limit vectors_needed")
        | read(text, "a chance of #", "chance")
    ),
    "upper_limit = 0.0019",
    upper_limit=0.0019,  # as if the 1,600 bits were independent
)
task(
    "course",
    "problem-8a",
    {
        "next_p": lambda p, erasure, shares: erasure * np.polyval([*shares[::-1], 0], 1 - (1 - p) ** 5),
        "rate": lambda shares: 1 - 1 / (6 * np.polyval(np.polyint([*shares[::-1], 0]), 1)),
    },
    "rate(shares=[0.4, 0.2, 0.1, 0, 0, 0.1, 0.2])",
    rate=lambda shares: 1 - shares @ np.arange(2, 9) / 6,  # as if they were shares of the bits
)


def best_code(text):
    shares = dict(zip(*read(text, "degree #: # of the edges")))
    thresholds = read(text, "threshold #, against #", "best_threshold regular_threshold")
    return thresholds | {"shares": [shares.get(degree, 0) for degree in range(2, 9)]}


task("course", "problem-8c", best_code, "the threshold 0.429, and others", shares=[0, 1, 0, 0, 0, 0, 0])


def finite_codes(text):
    regular = read(text, "regular : # bits left on average, # of", "regular_left regular_complete")
    return regular | read(text, "designed: # bits left on average, # of", "designed_left designed_complete")


task("course", "problem-8d", finite_codes, "designed_complete, the value 30 for ε = 0.40", designed_complete=[30, 30])
task(
    "course",
    "problem-9a",
    {"decoder": lambda first, second: (first + second, second, first), "area": 0.5},
    "returned [1.5, 1.5, 1.5], but it should return [1.5, -0.5, 2]",
    decoder=lambda first, second: [first + second] * 3,
)
task(
    "course",
    "problem-9b",
    lambda text: {"load_factor": 0.5, "snr_factor": 2, "critical_loads": 2 * np.array(efaa.critical_loads("qpsk"))},
    "the value 1.475 for the lower",
    critical_loads=[1.475, 2.086],
)
task(
    "course",
    "problem-9c",
    lambda text: {"bers": read(text, r"predicted BER: \[# # # # # \]")},
    "for round 1",
    bers=[0.223, 0.178, 0.161, 0.153, 0.150],  # those of one detector's extrinsic LLRs
)
task(
    "course",
    "problem-9d",
    lambda text: {"bers": read(text, r"extrinsic BER: \[# # # # # \]")},
    "for round 2",
    bers=[0.136] * 5,  # without any feedback
)
task(
    "course",
    "problem-9e",
    reading(r"\s# \], promised #", "last_ber promised_ber"),
    "promised_ber, the value 0.091 for the total fed back",
    promised_ber=[0.07, 0.091],
)
task(
    "course",
    "problem-10a",
    {"information": 11 / 4, "T": lambda alpha: 3 / 4 + alpha / 2 - alpha**2 / 4},
    "T(alpha=0.3) returned 0.825",
    T=lambda alpha: 3 / 4 + alpha / 4,
)
task(
    "course",
    "problem-10c",
    reading(r"T\(0\) = # and T\(1\) = #\narea #, and .* = #", "left_end right_end area joint"),
    "area = 0.67",
    area=0.670,  # under a straight line
)
task(
    "course",
    "problem-10d",
    reading(r"shannon .*= # dB\n.*= # dB\n.*= # dB", "gaussian_db successive_db separate_db"),
    "successive_db = 0 ",
    successive_db=0,
)
task(
    "course",
    "problem-10e",
    {"separate_carries_80": False, "successive_carries_80": True, "any_carries_95": False},
    "any_carries_95 = True",
    any_carries_95=True,
)

# These ask for a proof or an explanation, which no program can judge.
UNCHECKED = {
    "system_model": [2],
    "detector": [1, 2],
    "j_function": [1],
    "lemmas": [1],
    "decisions": [1],
    "variance": [1],
    "algorithms": [1],
    "large_system": [1, 2],
    "cited_detector": [1],
    "iterations": [1],
    "settling": [1],
    "snr": [1],
    "slips": [1],
    "other_detectors": [1],
    "coded_link": [1],
    "block_errors": [1, 3],
    "capacity": [1, 2],
    "course": ["2c", "3a", "3b", "4e", "5b", "6c", "6e", "7d", "8b", "10b"],
}
