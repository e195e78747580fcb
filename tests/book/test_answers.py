"""The checks of the reader's answers, in plain Python."""

import ast
import pkgutil
import re
import sys
from fractions import Fraction
from pathlib import Path

import answers
import numpy as np
import pytest

from efaa import paper
from tests.book.answering import ATTEMPTS, BOOK, UNCHECKED, books, cells, run, stored_text

MODULES = [module.name for module in pkgutil.iter_modules(answers.__path__) if not module.name.startswith("_")]
TASKS = [(module, place) for module in MODULES for place in answers.tasks_of(module)]
each_task = pytest.mark.parametrize(("module", "place"), TASKS)


def started(module, place):
    names = {"np": np, "paper": paper}
    exec(answers.tasks_of(module)[place].starter, names)
    return names


def solution(module, place):
    return ATTEMPTS[module, place].solution(stored_text(module))


def complaint(module, place, **changes):
    """The message for the book's solution with some answers changed, which must fail."""
    passed, message = answers.check(module, place, solution(module, place) | changes)
    assert passed is False, changes
    return message


# ---- Every task ----


def questions(module):
    """The place of each exercise or part of a problem on a page, and whether it asks for code."""
    if module == "course":
        problems = re.split(r"^### Problem (\d+)$", (BOOK / "course.md").read_text("utf-8"), flags=re.MULTILINE)
        for number, text in zip(problems[1::2], problems[2::2]):
            for part, code in re.findall(r"^\*\*\((\w)\)\*\*( \*Code)?", text, re.MULTILINE):
                yield f"problem-{number}{part}", bool(code)
    else:
        text = "\n".join(cell.source for cell in cells(module) if cell.cell_type == "markdown")
        for number, code in re.findall(r"^\*\*(\d+)\.( Code)?", text.partition("## Exercises")[2], re.MULTILINE):
            yield f"exercise-{number}", bool(code)


def test_each_question_is_checked_or_is_listed_as_a_proof_or_an_explanation():
    pages = ["course", *(path.stem.replace("-", "_") for path in BOOK.glob("*.ipynb"))]
    asks_for_code = {(page, place): code for page in pages for place, code in questions(page)}
    unchecked = [
        (page, f"problem-{number}" if page == "course" else f"exercise-{number}")
        for page, numbers in UNCHECKED.items()
        for number in numbers
    ]
    assert sorted(TASKS + unchecked) == sorted(asks_for_code)
    assert not any(asks_for_code[question] for question in unchecked)
    assert set(ATTEMPTS) == set(TASKS)


@each_task
def test_the_solution_passes(module, place):
    assert answers.check(module, place, started(module, place) | solution(module, place)) == (True, "That is right.")


@each_task
def test_the_starter_fails_and_asks_for_each_answer(module, place):
    passed, message = answers.check(module, place, started(module, place))
    asked = re.findall(r"^(\w+) is not filled in yet", message, re.MULTILINE)
    assert passed is False and sorted(asked) == sorted(solution(module, place))
    assert len(asked) == len(message.splitlines())


@each_task
def test_a_plausible_wrong_attempt_fails_with_its_case_named(module, place):
    _, slip, named = ATTEMPTS[module, place]
    message = complaint(module, place, **slip)
    assert named in message
    assert len(message.split("\nRight so far")[0].splitlines()) == 1  # and nothing else is blamed


# These counts of rare events, and one upper limit, vary by a factor of two or more between honest runs.
SCATTERED = {"ep_ber", "designed_left", "designed_complete", "failed_every_50th", "ber_high"}


@each_task
def test_a_factor_of_two_or_nats_for_bits_fails(module, place):
    starter = answers.tasks_of(module)[place].starter
    for name, value in solution(module, place).items():
        if callable(value):
            slips = [lambda *case, right=value: 2 * np.asarray(right(*case))]
        elif isinstance(value, bool):
            slips = [not value]
        elif isinstance(value, str):
            slips = [other for other in re.findall(r'"(\w+)"', starter) if other != value]
        elif name.endswith("_db"):
            slips = [np.add(value, 3), np.add(value, -3)]
        elif name in SCATTERED or not np.any(value):
            slips = [np.add(value, 1000)]
        else:
            factors = [2, 1 / 2, np.log(2)] if "in bits" in starter else [2, 1 / 2]
            slips = [np.multiply(value, factor) for factor in factors]
        for slip in slips:
            assert name in complaint(module, place, **{name: slip}).splitlines()[0]


RANDOM = {
    ("system_model", "exercise-3"): ["a = np.array([[2.0, 1.0]", "sent = rng.choice([-1, 1], size=(100_000"],
    ("j_function", "exercise-2"): ['("overconfident"'],
    ("lemmas", "exercise-2"): ["their sum:"],
    ("gap", "exercise-2"): ["psi = rng.normal(loc=4", "for threshold in"],
    ("course", "problem-1d"): ["ml = {}"],
    ("course", "problem-6d"): ["def linear_amp"],
    ("course", "problem-8d"): ["def erasures_left"],
}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(("module", "place"), RANDOM)
def test_the_books_solution_passes_with_another_seed(module, place, seed):
    _, printed = run(module, RANDOM[module, place], seed)
    passed, message = answers.check(module, place, ATTEMPTS[module, place].solution(printed))
    assert passed, message


def test_the_bias_of_a_short_run_passes_with_other_seeds():
    measured_ami = books("statistics", "measured_ami", entropy=books("statistics", "entropy"))
    for seed in 1, 2:
        runs = np.random.default_rng(seed).normal(4, 8**0.5, (200, 100))
        names = {"mean_ami": np.mean([measured_ami(llr) for llr in runs]), "truth": 0.72}
        assert answers.check("statistics", "exercise-2", names)[0]


@each_task
def test_a_starter_is_narrow_enough_for_the_page(module, place):
    assert max(map(len, answers.tasks_of(module)[place].starter.splitlines())) <= 68


def test_the_checks_and_their_starters_import_only_what_the_browser_has():
    from runner.stand_ins import SCIPY

    allowed = {"efaa.paper", *(f"scipy.{part}.{name}" for part in SCIPY for name in SCIPY[part])}
    sources = [path.read_text("utf-8") for path in Path(answers.__file__).parent.glob("*.py")]
    sources += [answers.tasks_of(module)[place].starter for module, place in TASKS]
    imported = set()
    for node in ast.walk(ast.parse("\n".join(sources))):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        if isinstance(node, ast.ImportFrom):
            imported |= {f"{node.module}.{alias.name}" for alias in node.names}
    packages = {"answers", "numpy", *sys.stdlib_module_names}
    beyond = {name for name in imported if name.split(".")[0] not in packages}
    assert "efaa.paper" in beyond and beyond <= allowed


# ---- What a reader may type ----


@pytest.mark.parametrize("value", [5.6, 5.565, np.float32(5.57), np.array(5.57), Fraction(128, 23)])
def test_any_kind_of_real_number_may_be_rounded_to_two_digits(value):
    assert answers.check("course", "problem-4a", {"mean": 2.8, "variance": value, "ber": 0.12})[0]


@pytest.mark.parametrize(
    ("value", "said"),
    [
        (..., "variance is not filled in yet: replace the three dots."),
        (None, "variance should be one real number, but it is None."),
        ("5.57", "variance should be one real number, but it is the text '5.57'."),
        (True, "variance should be one real number, but it is True."),
        (5.57 + 0j, "variance should be one real number, but it is (5.57+0j)."),
        ({5.57}, "variance should be one real number, but it is {5.57}."),
        (np.nan, "variance should be one real number, but it has a NaN, which stands for 'not a number'."),
        ((5, 57), "variance should be one real number, but it is a list or array of length 2."),
        (np.ones((300, 300)), "variance should be one real number, but it is an array of shape (300, 300)."),
        (10**400, "variance should be one real number, but it is too large."),
        (np.inf, "variance = inf is not right."),
        (11.13, "variance = 11.13 is not right."),
        (5.5, "variance = 5.5 is close, but not close enough."),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_wrong_number_is_described_and_the_right_one_is_kept_secret(value, said):
    assert complaint("course", "problem-4a", variance=value) == f"{said}\nRight so far: mean, ber."


@pytest.mark.parametrize(
    ("value", "said"),
    [
        ([15.9, ...], "var_llr is not filled in yet"),
        (15.9, "var_llr should be a list or array of length 2, but it is one real number."),
        ([[15.9, 9.8]], "but it is an array of shape (1, 2)."),
        ([15.9, [9.8, 1]], "but its parts differ in length."),
        ([15.9, "9.8"], "but it is [15.9, '9.8']."),
        ([], "but it is a list or array of length 0."),
        ([15.9, 8.6], "In var_llr, the value 8.6 for x2 is not right."),
    ],
)
def test_a_wrong_list_is_described(value, said):
    assert said in complaint("variance", "exercise-3", var_llr=value)


@pytest.mark.parametrize("value", ["yes", None, 0.5, [True], np.array([True, True])])
def test_a_choice_lists_its_options(value):
    message = complaint("validity", "exercise-1", can_be_reached=value)
    assert message.startswith("can_be_reached should be True or False, but it is ")


def test_a_choice_may_be_computed_with_numpy():
    assert answers.check("validity", "exercise-1", {"bound": 0.25, "can_be_reached": np.float64(1) > 0})[0]


def test_each_missing_name_is_reported():
    message = "Your code does not define unscaled_error.\nYour code does not define harmful_above."
    assert answers.check("gap", "exercise-1", {}) == (False, message)


def squares_in_place(a, row_variance):
    a **= 2
    return 4 * a.sum(axis=0) / row_variance


@pytest.mark.parametrize(
    ("function", "said"),
    [
        ([32, 20], "should be a function that is called as largest_variance(a, row_variance)."),
        (lambda a: a, "should be a function that is called as largest_variance(a, row_variance)."),
        (lambda a, s: None, "row_variance=1) returned nothing. End it with a return statement."),
        (lambda a, s: "32, 20", "should be a list or array of length 2, but it is the text '32, 20'."),
        (lambda a, s: np.full(2, np.nan), "but it has a NaN"),
        (lambda a, s: 4 * a**2 / s, "should be a list or array of length 2, but it is an array of shape (2, 2)."),
        (lambda a, s: [32, 20], "row_variance=0.25) returned [32, 20], but it should return [40.48, 70.56]."),
        (squares_in_place, "largest_variance(a=[[2, 1], [2, 2]], row_variance=1) changed one of its arguments."),
    ],
)
def test_a_wrong_function_is_described(function, said):
    assert said in complaint("variance", "exercise-2", largest_variance=function)


def test_a_function_that_changes_its_arguments_cannot_spoil_a_later_check():
    complaint("course", "problem-2d", exact_llrs=lambda c, y: y.fill(0))
    assert answers.check("course", "problem-2e", solution("course", "problem-2e"))[0]


def test_an_error_in_the_readers_function_propagates_and_names_the_case():
    with pytest.raises(ZeroDivisionError) as caught:
        answers.check("gap", "exercise-1", {"unscaled_error": lambda wrong: wrong / 0})
    assert caught.value.__notes__ == ["This happened in the call unscaled_error(wrong=0.1)."]


@pytest.mark.parametrize(
    ("shares", "said"),
    [
        ([41.2, 17.9, 11.3, 0, 0, 13.1, 16.5], "should be 0 or more, and add up to 1"),
        ([0.5, 0.6, -0.1, 0, 0, 0, 0], "should be 0 or more, and add up to 1"),
        ([0, 0, 1, 0, 0, 0, 0], "give the rate 0.333, and not 1/2"),
    ],
)
def test_a_design_is_judged_by_what_it_achieves(shares, said):
    assert said in complaint("course", "problem-8c", shares=shares)
