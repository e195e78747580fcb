"""The answers to the ten problems of course.md."""

from math import comb
from typing import Any

import numpy as np
from scipy.optimize import brentq

from answers._attempt import Attempt
from answers._maths import Q, all_vectors, binary_entropy, from_db, in_db, mmse
from answers._plane import error_rates, maximum_likelihood
from answers._tasks import Tasks
from answers._values import Floats, Mistake
from efaa import paper

TASKS = Tasks()


# ---- Problem 1: a near user and a far one ----


def matched_ber(b: float, s: float) -> float:
    return (Q((1 - 0.6 * b) / s) + Q((1 + 0.6 * b) / s)) / 2


@TASKS.add(
    "problem-1a",
    '''
    from scipy.special import erfc  # Q(z) = erfc(z / √2) / 2

    def matched_ber(b, s):
        """The BER of x1, given the numbers b and s."""
        return ...

    limit_if_weak = ...  # as s goes to 0, for b < 5/3
    limit_if_strong = ...  # and for b > 5/3
    ''',
)
def matched_filter(attempt: Attempt) -> None:
    attempt.function("matched_ber", matched_ber, [(0.6, 0.4), (1.2, 1.5), (3.0, 0.4)])
    attempt.exactly("limit_if_weak", matched_ber(1, 1e-6))
    attempt.exactly("limit_if_strong", matched_ber(2, 1e-6))


def near_far_gains(b: float) -> Floats:
    return np.array([[1, 0.6 * b], [0, 0.8 * b]])


def noise_enhancement(b: float) -> float:
    return np.sum(np.linalg.inv(near_far_gains(b))[0] ** 2)


def zero_forcing_ber(b: float, s: float) -> float:
    return Q(1 / (s * np.sqrt(noise_enhancement(b))))


@TASKS.add(
    "problem-1b",
    '''
    from scipy.special import erfc  # Q(z) = erfc(z / √2) / 2

    def zero_forcing_ber(b, s):
        """The BER of x1, given the numbers b and s."""
        return ...

    loss_db = ...  # in dB, above 0
    ''',
)
def zero_forcing(attempt: Attempt) -> None:
    attempt.function("zero_forcing_ber", zero_forcing_ber, [(0.6, 0.4), (3.0, 1.5)])
    attempt.decibels("loss_db", in_db(noise_enhancement(1)))


def half_distance(b: float) -> float:
    half_differences = np.array([[1, 0], [1, 1], [1, -1]])
    return np.linalg.norm(half_differences @ near_far_gains(b).T, axis=1).min()


@TASKS.add(
    "problem-1c",
    '''
    def half_distance(b):
        """The distance d, given the number b."""
        return ...

    worst_b = ...
    harmless_from = ...  # the b from which d is as without x2
    ''',
)
def nearest_points(attempt: Attempt) -> None:
    attempt.function("half_distance", half_distance, [(0.3,), (1.0,), (2.0,)])
    amplitudes = np.arange(1, 201) / 100
    distances = np.array([half_distance(b) for b in amplitudes])
    attempt.number("worst_b", amplitudes[distances.argmin()])
    attempt.number("harmless_from", amplitudes[distances > 1 - 1e-9][0])


@TASKS.add(
    "problem-1d",
    """
    rng = np.random.default_rng(0)
    s = 0.4
    amplitudes = [0.1, 0.6, 1.2, 3.0]
    ml_ber = ...  # the BER of x1, for each b
    """,
)
def strong_interferer(attempt: Attempt) -> None:
    amplitudes = [0.1, 0.6, 1.2, 3.0]
    gains = [near_far_gains(b) / 0.4 for b in amplitudes]
    rates = np.array([error_rates(a, maximum_likelihood)[0] for a in gains])
    deviations = np.sqrt(rates / 100_000)
    cases = [f"b = {b}" for b in amplitudes]
    attempt.near("ml_ber", rates, cases, within=4 * deviations + 0.0005)


# ---- Problem 2: where belief propagation is exact ----


def omega(y: float, a: float, b: float, psi: float) -> float:
    other = np.array([1, -1])
    if_plus = np.exp(psi * other / 2 - (y - a - b * other) ** 2 / 2)
    if_minus = np.exp(psi * other / 2 - (y + a - b * other) ** 2 / 2)
    return np.log(if_plus.sum() / if_minus.sum())


@TASKS.add(
    "problem-2a",
    '''
    def omega(y, a, b, psi):
        """The LLR that is sent to x. All four are numbers."""
        return ...
    ''',
)
def ideal_message(attempt: Attempt) -> None:
    cases = [(0.5, 1.0, 0.0, 0.0), (0.5, 1.0, 2.0, 0.0), (-0.8, 1.5, -0.7, 2.0)]
    attempt.function("omega", omega, cases)


def omega_limit(y: float, a: float, b: float) -> float:
    return omega(y, a, b, psi=100)


@TASKS.add(
    "problem-2b",
    '''
    def omega_limit(y, a, b):
        """The limit of ω. All three are numbers."""
        return ...
    ''',
)
def known_interferer(attempt: Attempt) -> None:
    attempt.function("omega_limit", omega_limit, [(0.5, 1.0, 2.0), (-0.8, 1.5, -0.7)])


OBSERVED = np.array([0.5, -0.8, 1.5])


def bp_llrs(c: float, y: Floats, iterations: int) -> Floats:
    a = np.array([[1, 1, 0], [0, 1, 1], [c, 0, 1]])
    edges = [(0, 0, 1), (0, 1, 0), (1, 1, 2), (1, 2, 1), (2, 2, 0), (2, 0, 2)]
    messages = np.zeros((3, 3))
    for _ in range(iterations):
        psi = messages.sum(axis=0) - messages
        for i, l, other in edges:
            messages[i, l] = omega(y[i], a[i, l], a[i, other], psi[i, other])
    return messages.sum(axis=0)


def exact_llrs(c: float, y: Floats) -> Floats:
    a = np.array([[1, 1, 0], [0, 1, 1], [c, 0, 1]])
    vectors = all_vectors(3)
    likelihood = np.exp(-np.sum((y - vectors @ a.T) ** 2, axis=1) / 2)
    return np.log(likelihood @ (vectors > 0)) - np.log(likelihood @ (vectors < 0))


@TASKS.add(
    "problem-2d",
    '''
    # This part tries only c = 0. The arrays are shaped (3,).

    def bp_llrs(c, y, iterations):
        """The three outputs after so many iterations."""
        return ...

    def exact_llrs(c, y):
        """The three LLRs, by a sum over all vectors."""
        return ...
    ''',
)
def chain(attempt: Attempt) -> None:
    another = np.array([-1.3, 0.4, 0.2])
    cases = [(0, OBSERVED, iterations) for iterations in (1, 2, 3, 4)]
    attempt.function("bp_llrs", bp_llrs, [*cases, (0, another, 2)])
    attempt.function("exact_llrs", exact_llrs, [(0, OBSERVED), (0, another)])


@TASKS.add(
    "problem-2e",
    """
    y = np.array([0.5, -0.8, 1.5])
    # Give L1 to two decimals, for c = -1 and for c = +1.
    by_bp = ...
    exact = ...
    too_confident_at = ...  # the value of c
    """,
)
def loop(attempt: Attempt) -> None:
    gains = [-1, 1]
    by_bp = np.array([bp_llrs(c, OBSERVED, 100)[0] for c in gains])
    exact = np.array([exact_llrs(c, OBSERVED)[0] for c in gains])
    attempt.near("by_bp", by_bp, ["c = -1", "c = +1"], within=0.006)
    attempt.near("exact", exact, ["c = -1", "c = +1"], within=0.006)
    attempt.choice("too_confident_at", gains[np.argmax(by_bp / exact)], options=gains)


# ---- Problem 3: what the information says about the error rate ----


def least_ber(information: float) -> float:
    return brentq(lambda q: 1 - binary_entropy(q) - information, 1e-12, 0.5)


@TASKS.add(
    "problem-3c",
    """
    from scipy.optimize import brentq
    from scipy.special import erfc

    informations = [0.5, 0.9, 0.999]
    least = ...  # the least P, for each I
    gaussian = ...  # P for a Gaussian LLR
    greatest = ...
    """,
)
def range_of_error_rates(attempt: Attempt) -> None:
    informations = np.array([0.5, 0.9, 0.999])
    cases = [f"I = {information}" for information in informations]
    attempt.number("least", list(map(least_ber, informations)), cases)
    attempt.number("gaussian", Q(paper.J_inverse(informations) / 2), cases)
    attempt.number("greatest", (1 - informations) / 2, cases)


def sign_information(v: float) -> float:
    return 1 - binary_entropy(Q(np.sqrt(v) / 2))


@TASKS.add(
    "problem-3d",
    '''
    from scipy.special import erfc

    def sign_information(v):
        """The bits that the sign carries, given the number v."""
        return ...

    loss_db = ...  # as v goes to 0, in dB, above 0
    ''',
)
def weak_hard_decisions(attempt: Attempt) -> None:
    attempt.function("sign_information", sign_information, [(8.0,), (1.0,), (0.01,)])
    attempt.decibels("loss_db", in_db(np.pi / 2))


@TASKS.add(
    "problem-3e",
    """
    from scipy.optimize import brentq
    from scipy.special import erfc

    extra_db = ...  # in dB
    """,
)
def hard_decisions_at_rate_one_half(attempt: Attempt) -> None:
    hard = brentq(lambda v: sign_information(v) - 0.5, 1, 20)
    attempt.decibels("extra_db", in_db(hard / paper.J_inverse(0.5) ** 2))


# ---- Problem 4: the signs that the analysis cannot see ----

ROWS = 32
COLUMNS = 16
NOISE = 0.5**2
DISTURBANCE = (COLUMNS - 1) / ROWS + NOISE


@TASKS.add(
    "problem-4a",
    """
    mean = ...  # of L1, given x1 = +1
    variance = ...
    ber = ...
    """,
)
def by_the_lemmas(attempt: Attempt) -> None:
    attempt.number("mean", 2 / DISTURBANCE)
    attempt.number("variance", 4 / DISTURBANCE)
    attempt.number("ber", Q(1 / np.sqrt(DISTURBANCE)))


def true_variance(c: Floats) -> float:
    return float((2 / DISTURBANCE) ** 2 * (c @ c + NOISE))


@TASKS.add(
    "problem-4b",
    '''
    def true_variance(c):
        """The variance of L1 given x1. The array c holds the
        inner products with the other columns, shaped (15,)."""
        return ...

    sum_of_squares = ...  # of c, at which the lemmas are right
    ''',
)
def for_a_fixed_matrix(attempt: Attempt) -> None:
    cases = [(np.zeros(15),), (np.ones(15),), (np.arange(-7, 8) / 16,)]
    attempt.function("true_variance", true_variance, cases)
    attempt.number("sum_of_squares", DISTURBANCE - NOISE)


def binomial_ber(terms: int, size: float) -> float:
    """The BER under an interference that is a sum of terms ±size."""
    chances = [comb(terms, k) / 2**terms for k in range(terms + 1)]
    interference = size * (terms - 2 * np.arange(terms + 1))
    return chances @ Q((1 + interference) / np.sqrt(NOISE))


@TASKS.add(
    "problem-4c",
    """
    from math import comb

    from scipy.special import erfc

    # List them in the order orthogonal, random, equal.
    variances = ...
    bers = ...
    """,
)
def three_channels(attempt: Attempt) -> None:
    cases = ["orthogonal columns", "random signs", "equal columns"]
    products = [0, 1 / np.sqrt(ROWS), 1]  # as a root mean square
    variances = [true_variance(np.full(COLUMNS - 1, c)) for c in products]
    attempt.number("variances", variances, cases)
    orthogonal = binomial_ber(0, 0)
    random = binomial_ber(ROWS * (COLUMNS - 1), 1 / ROWS)
    equal = binomial_ber(COLUMNS - 1, 1)
    attempt.number("bers", [orthogonal, random, equal], cases)


@TASKS.add(
    "problem-4d",
    """
    R, K, s = 32, 16, 0.5
    # V(v) is paper.symbol_variance(v).
    bers = ...  # after each of the six iterations
    """,
)
def one_number(attempt: Attempt) -> None:
    a = np.full((ROWS, COLUMNS), 1 / np.sqrt(ROWS))
    steps = paper.edge_variances(a, NOISE, iterations=6)
    variances = np.array([step.llr[0] for step in steps])
    cases = [f"iteration {iteration}" for iteration in range(1, 7)]
    attempt.number("bers", Q(np.sqrt(variances) / 2), cases)


# ---- Problem 5: the MMSE is the slope of the information ----


def best_factor(v: float) -> float:
    correlation = v / 2  # the mean of xψ
    power = (v / 2) ** 2 + v  # the mean of ψ²
    return correlation / power


def linear_error(v: float) -> float:
    return 1 - best_factor(v) * v / 2


@TASKS.add(
    "problem-5a",
    '''
    def best_factor(v):
        """The best c, given the number v."""
        return ...

    def linear_error(v):
        """The mean squared error that it leaves."""
        return ...
    ''',
)
def linear_estimate(attempt: Attempt) -> None:
    cases = [(1.0,), (8.0,), (20.0,)]
    attempt.function("best_factor", best_factor, cases)
    attempt.function("linear_error", linear_error, cases)


@TASKS.add(
    "problem-5c",
    """
    area = ...  # under the MMSE
    """,
)
def area_under_the_mmse(attempt: Attempt) -> None:
    attempt.number("area", 8 * np.log(2))


@TASKS.add(
    "problem-5d",
    """
    area = ...  # under the paper's V
    seeming_bits = ...  # what a symbol would carry, in bits
    """,
)
def area_under_the_papers_variance(attempt: Attempt) -> None:
    area = 4 + 8 / np.pi  # the integral of (36) in closed form
    attempt.number("area", area)
    attempt.number("seeming_bits", area / (8 * np.log(2)))


@TASKS.add(
    "problem-5e",
    """
    from scipy.optimize import brentq

    crossing = ...  # the value of v
    better_below = ...  # "linear" or "hard", for a smaller v
    """,
)
def linear_against_hard(attempt: Attempt) -> None:
    def advantage_of_linear(v: float) -> float:
        return float(paper.symbol_variance(v)) - linear_error(v)

    attempt.number("crossing", brentq(advantage_of_linear, 1, 20))
    better = "linear" if advantage_of_linear(1) > 0 else "hard"
    attempt.choice("better_below", better, options=("linear", "hard"))


# ---- Problem 6: AMP with a linear estimate ----


def error_left(tau: float) -> float:
    return linear_error(4 / tau)


def fixed_point(load: float, rho: float) -> float:
    g = load + 1 / rho - 1
    return (g + np.sqrt(g**2 + 4 / rho)) / 2


@TASKS.add(
    "problem-6a",
    '''
    def error_left(tau):
        """Ψ(τ), given the number τ."""
        return ...

    def fixed_point(load, rho):
        """τ*, given the numbers β and ρ (not in dB)."""
        return ...
    ''',
)
def linear_state_evolution(attempt: Attempt) -> None:
    attempt.function("error_left", error_left, [(0.5,), (3.0,)])
    attempt.function(
        "fixed_point", fixed_point, [(1.0, 10.0), (0.5, 4.0), (2.0, 100.0)]
    )


@TASKS.add(
    "problem-6b",
    '''
    def leading_term(load, rho):
        """What τ* comes close to, when the number ρ is huge."""
        return ...
    ''',
)
def high_snr(attempt: Attempt) -> None:
    cases = [(load, 1e10) for load in (0.25, 1.0, 3.0)]
    attempt.function("leading_term", fixed_point, cases)


def linear_amp(
    A: Floats, y: Floats, rho: float, iterations: int, onsager: bool
) -> Floats:
    load = A.shape[1] / A.shape[0]
    estimate = np.zeros(A.shape[1])
    residual = y
    tau = load + 1 / rho
    for _ in range(iterations):
        estimate = (estimate + A.T @ residual) / (1 + tau)
        echo = load / (1 + tau) * residual if onsager else 0
        residual = y - A @ estimate + echo
        tau = load * error_left(tau) + 1 / rho
    return estimate


@TASKS.add(
    "problem-6d",
    '''
    def linear_amp(A, y, rho, iterations, onsager):
        """The last estimate of one vector, shaped (column,).
        A is shaped (row, column), and y is shaped (row,).
        If onsager is False, leave that term out."""
        return ...

    rng = np.random.default_rng(0)
    last_error = ...  # mean squared, after 40 iterations of AMP
    ''',
)
def onsager_term(attempt: Attempt) -> None:
    square = np.array([[0.9, -0.3], [0.4, 0.8]])
    tall = np.array([[0.6, -0.3], [0.4, 0.8], [-0.7, 0.5]])
    cases = [
        (square, np.array([1.1, -0.5]), 10.0, 1, True),
        (square, np.array([1.1, -0.5]), 10.0, 3, True),
        (square, np.array([1.1, -0.5]), 10.0, 3, False),
        (tall, np.array([0.8, -0.2, -1.3]), 4.0, 4, True),
    ]
    attempt.function("linear_amp", linear_amp, cases)
    attempt.near("last_error", error_left(fixed_point(1, 10)), within=0.03)


# ---- Problem 7: judging a claim ----


def faded_bound(noise_variance: float) -> float:
    """The BER of QPSK after combining 8 Rayleigh gains, in closed form."""
    q = (1 - 1 / np.sqrt(1 + 2 * noise_variance)) / 2
    return q**8 * sum(comb(7 + k, k) * (1 - q) ** k for k in range(8))


@TASKS.add(
    "problem-7a",
    """
    from scipy.special import erfc

    # List the three meanings of SNR in this order:
    # the paper's, for each antenna, and for each bit.
    bounds = ...  # on the BER
    """,
)
def three_meanings(attempt: Attempt) -> None:
    noise_variances = np.array([8, 4, 8 / 2]) / from_db(12)
    cases = ["the paper's SNR", "the SNR for each antenna", "the SNR for each bit"]
    attempt.number("bounds", faded_bound(noise_variances), cases)


BP_BER = (2.2e-4, 5e-4)  # the range of 60,000 vectors


@TASKS.add(
    "problem-7b",
    """
    bp_ber = ...  # after the tenth iteration
    ep_ber = ...
    """,
    needs="the library",
)
def two_detectors(attempt: Attempt) -> None:
    attempt.between("bp_ber", *BP_BER)
    attempt.between("ep_ber", 4e-6, 6e-5)


@TASKS.add(
    "problem-7c",
    """
    upper_limit = ...  # on the BER
    vectors_needed = ...
    chance = ...  # the lower bound for "bp", between 0 and 1
    """,
)
def no_errors_seen(attempt: Attempt) -> None:
    attempt.number("upper_limit", 1 - 0.05 ** (1 / 200))
    attempt.number("vectors_needed", np.log(0.05) / np.log(1 - 1e-4))
    chances = [(1 - 8 * ber) ** 200 for ber in BP_BER]
    attempt.between("chance", min(chances), max(chances))


# ---- Problem 8: designing an irregular code ----

DEGREES = np.arange(2, 9)
REGULAR = 1.0 * (DEGREES == 3)
BEST_THRESHOLD = 0.482  # from a linear program, which the browser cannot solve


def next_p(p: Any, erasure: float, shares: Floats) -> Any:
    q = 1 - (1 - p) ** 5
    terms = [share * q ** (degree - 1) for degree, share in zip(DEGREES, shares)]
    return erasure * sum(terms)


def rate(shares: Floats) -> float:
    return 1 - (1 / 6) / np.sum(shares / DEGREES)


def threshold(shares: Floats) -> float:
    p = np.linspace(1e-6, 1, 2000)
    return np.min(p / next_p(p, 1, shares))


@TASKS.add(
    "problem-8a",
    '''
    # shares holds λ for the degrees 2 to 8, shaped (7,).

    def next_p(p, erasure, shares):
        """The next p, given the numbers p and ε."""
        return ...

    def rate(shares):
        """The rate of the code."""
        return ...
    ''',
)
def density_evolution(attempt: Attempt) -> None:
    mixed = np.array([0.4, 0.2, 0.1, 0, 0, 0.1, 0.2])
    attempt.function("next_p", next_p, [(0.3, 0.4, REGULAR), (0.1, 0.45, mixed)])
    attempt.function("rate", rate, [(REGULAR,), (mixed,)])


def inspect_shares(shares: Floats) -> None:
    if shares.min() < -1e-6 or abs(shares.sum() - 1) > 0.004:
        raise Mistake("The shares should be 0 or more, and add up to 1.")
    if abs(rate(shares) - 1 / 2) > 0.003:
        raise Mistake(f"The shares give the rate {rate(shares):.3f}, and not 1/2.")
    if threshold(shares) < BEST_THRESHOLD - 0.003:
        raise Mistake(
            f"The shares give the threshold {threshold(shares):.3f}, and others give a higher one."
        )


@TASKS.add(
    "problem-8c",
    """
    # Give every number to three decimals.
    shares = ...  # λ for the degrees 2 to 8, seven in all
    best_threshold = ...
    regular_threshold = ...
    """,
    needs="SciPy's linprog",
)
def best_code(attempt: Attempt) -> None:
    attempt.design("shares", len(DEGREES), inspect_shares)
    attempt.near("best_threshold", BEST_THRESHOLD, within=0.002)
    attempt.near("regular_threshold", threshold(REGULAR), within=0.002)


@TASKS.add(
    "problem-8d",
    """
    rng = np.random.default_rng(0)
    # Take the designed code's shares from part (c).
    # List each result for ε = 0.40 and for ε = 0.45.
    regular_left = ...  # the mean number of bits still erased
    designed_left = ...
    regular_complete = ...  # how many of the 30 frames
    designed_complete = ...
    """,
)
def finite_codes(attempt: Attempt) -> None:
    p = 1.0
    for _ in range(200):
        p = next_p(p, 0.45, REGULAR)
    stuck = 10_000 * 0.45 * (1 - (1 - p) ** 5) ** 3
    cases = ["ε = 0.40", "ε = 0.45"]
    attempt.between("regular_left", [0, 0.9 * stuck], [1, 1.1 * stuck], cases)
    # One frame that stalls early raises the mean at 0.45 by about a hundred.
    attempt.between("designed_left", [0.3, 2], [8, 200], cases)
    attempt.between("regular_complete", [27, 0], [30, 2], cases)
    attempt.between("designed_complete", [3, 0], [23, 17], cases)


# ---- Problem 9: the simplest code in the loop ----


def decoder(first: float, second: float) -> list[float]:
    total = first + second
    return [total, total - first, total - second]


@TASKS.add(
    "problem-9a",
    '''
    def decoder(first, second):
        """Given the two LLRs of a bit, return three: that of the
        decision, and those for the first and second detector."""
        return ...

    area = ...  # under the decoder's curve
    ''',
)
def repetition_decoder(attempt: Attempt) -> None:
    attempt.function("decoder", decoder, [(2.0, -0.5), (-1.0, -3.0)])
    attempt.number("area", 1 / 2)


@TASKS.add(
    "problem-9b",
    """
    load_factor = ...  # the uncoded system's load, over β
    snr_factor = ...  # its SNR, over ρ
    critical_loads = ...  # of the coded system, lower first
    """,
)
def stacked_system(attempt: Attempt) -> None:
    attempt.number("load_factor", 1 / 2)
    attempt.number("snr_factor", 2)
    tau = np.linspace(0.05, 2, 1000)
    left = mmse(4 / tau)
    lower = 1 / np.gradient(left, tau).max()
    upper = np.min(tau / left)
    attempt.number("critical_loads", [2 * lower, 2 * upper], ["the lower", "the upper"])


ROUNDS = [f"round {number}" for number in range(1, 6)]


def predicted_rounds() -> Floats:
    prior = 0.0
    rates = []
    for _ in ROUNDS:
        v = 0.0
        for _ in range(5):
            v = 4 / (2 * mmse(v + prior) + from_db(-3))
        prior = v
        rates.append(Q(np.sqrt(v + prior) / 2))
    return np.array(rates)


@TASKS.add(
    "problem-9c",
    """
    load = 2
    snr_db = 3
    # The MMSE is paper.symbol_variance(v, "mmse").
    bers = ...  # after each of the five rounds
    """,
)
def prediction_of_the_rounds(attempt: Attempt) -> None:
    attempt.number("bers", predicted_rounds(), ROUNDS)


@TASKS.add(
    "problem-9d",
    """
    bers = ...  # as measured after each of the five rounds
    """,
    needs="the library",
)
def simulation_of_the_rounds(attempt: Attempt) -> None:
    predicted = predicted_rounds()
    attempt.between("bers", predicted - 0.02, predicted + 0.02, ROUNDS)


@TASKS.add(
    "problem-9e",
    """
    # List each for extrinsic feedback, and then for the total.
    last_ber = ...
    promised_ber = ...
    """,
    needs="the library",
)
def total_fed_back(attempt: Attempt) -> None:
    predicted = predicted_rounds()[-1]
    cases = ["extrinsic feedback", "the total fed back"]
    attempt.between(
        "last_ber", [predicted - 0.02, 0.074], [predicted + 0.02, 0.115], cases
    )
    attempt.between(
        "promised_ber", [predicted - 0.015, 0.03], [predicted + 0.015, 0.05], cases
    )


# ---- Problem 10: the area theorem for three users ----

THREE_USERS = np.array([[1.0, 0, 1], [0, 1, 1]])


def noiseless_curve(alpha: float) -> float:
    both_unknown = (1 - alpha) ** 2
    return 1 - both_unknown * 2 / 8  # two of the eight vectors look the same


@TASKS.add(
    "problem-10a",
    '''
    information = ...  # I(x; y), in bits

    def T(alpha):
        """The curve in bits, given the number α."""
        return ...
    ''',
)
def without_noise(attempt: Attempt) -> None:
    _, counts = np.unique(all_vectors(3) @ THREE_USERS.T, axis=0, return_counts=True)
    chances = counts / 8
    attempt.number("information", -chances @ np.log2(chances))
    attempt.function("T", noiseless_curve, [(0.0,), (1.0,), (0.3,)])


def information_in(users: list[int], snr_db: float) -> float:
    """The bits that y carries about these users together, when the others are known."""
    centres = (
        all_vectors(len(users)) @ THREE_USERS[:, users].T * np.sqrt(from_db(snr_db))
    )
    axis = np.linspace(-12, 12, 81)
    bumps = np.exp(-((axis - centres[..., None]) ** 2) / 2)  # (vector, row, point)
    given_x = bumps[:, 0, :, None] * bumps[:, 1, None, :]
    given_x /= given_x.sum(axis=(1, 2), keepdims=True)
    gained = given_x * np.log2(given_x / given_x.mean(axis=0))
    return gained.sum() / len(centres)


def successive_rate(snr_db: float) -> float:
    return information_in([0, 1, 2], snr_db) / 3


def separate_rate(snr_db: float) -> float:
    pairs = [information_in(pair, snr_db) for pair in ([0, 1], [0, 2], [1, 2])]
    return information_in([0, 1, 2], snr_db) - sum(pairs) / 3  # by the chain rule


@TASKS.add(
    "problem-10c",
    """
    a = np.array([[1.0, 0, 1], [0, 1, 1]])
    # Give each in bits, to three decimals.
    left_end = ...  # T(0)
    right_end = ...  # T(1)
    area = ...
    joint = ...  # I(x; y) / 3
    """,
)
def with_noise(attempt: Attempt) -> None:
    snr_db = in_db(2)
    alone = [information_in([user], snr_db) for user in range(3)]
    attempt.near("left_end", separate_rate(snr_db), within=0.002)
    attempt.near("right_end", np.mean(alone), within=0.002)
    attempt.near("area", successive_rate(snr_db), within=0.002)
    attempt.near("joint", successive_rate(snr_db), within=0.002)


def gaussian_rate(snr_db: float) -> float:
    gram = THREE_USERS @ THREE_USERS.T
    return np.log2(np.linalg.det(np.eye(2) + from_db(snr_db) * gram)) / 6


@TASKS.add(
    "problem-10d",
    """
    from scipy.optimize import brentq

    # Give 1/s² in dB.
    gaussian_db = ...
    successive_db = ...
    separate_db = ...
    """,
)
def two_losses(attempt: Attempt) -> None:
    attempt.decibels("gaussian_db", brentq(lambda db: gaussian_rate(db) - 0.5, -1, 4))
    attempt.decibels(
        "successive_db", brentq(lambda db: successive_rate(db) - 0.5, -1, 4)
    )
    attempt.decibels("separate_db", brentq(lambda db: separate_rate(db) - 0.5, -1, 4))


@TASKS.add(
    "problem-10e",
    """
    # Answer each with True or False.
    separate_carries_80 = ...  # the rate 0.8
    successive_carries_80 = ...
    any_carries_95 = ...  # the rate 0.95, with symbols ±1
    """,
)
def highest_rates(attempt: Attempt) -> None:
    area = np.trapezoid([noiseless_curve(k / 100) for k in range(101)], dx=0.01)
    attempt.choice("separate_carries_80", noiseless_curve(0) > 0.8)
    attempt.choice("successive_carries_80", area > 0.8)
    attempt.choice("any_carries_95", area > 0.95)
