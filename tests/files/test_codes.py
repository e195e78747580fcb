"""``load_code``: every format gives the same code, and what is damaged or unclear is refused."""

import re
import zipfile

import h5py
import numpy as np
import pytest
from scipy import sparse

import efaa
from tests.files.helpers import save_mat

pytestmark = pytest.mark.filterwarnings("error")

SHIFTS = np.array([[-1, 0, 4, 5, -1, 2], [3, -1, 0, 6, 1, -1], [0, 4, -1, 2, 5, 0]])
Z = 7
MATRIX = np.block([[np.roll(np.eye(Z, dtype=int), s, 1) * (s >= 0) for s in row] for row in SHIFTS])
HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])


def lines(rows, between=" ", end="\n"):
    return "".join(between.join(map(str, row)) + end for row in rows)


def alist(matrix, padded=False):
    sides = [[list(np.flatnonzero(line) + 1) for line in side] for side in (matrix.T, matrix)]
    degrees = [list(map(len, side)) for side in sides]
    lists = [row + [0] * (max(d) - len(row)) * padded for side, d in zip(sides, degrees) for row in side]
    return [matrix.shape[::-1], list(map(max, degrees)), *degrees, *lists]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "code.txt").write_bytes(text.encode(encoding))
        return efaa.load_code(tmp_path / "code.txt", **options)

    return read


def assert_is_our_code(code):
    np.testing.assert_array_equal(code.matrix().toarray(), MATRIX)
    assert (code.length, code.rate) == (42, 0.5)


TEXTS = {
    "alist": lines(alist(MATRIX)),
    "padded with zeros": lines(alist(MATRIX, padded=True), end=" \r\n"),
    "with comments": "# bits and checks\n" + lines(alist(MATRIX), "\t").replace("\n", "\n\n% next\n", 3),
    "checks first": lines(alist(MATRIX.T)),
    "shifts": lines([[6, 3, Z], [], *SHIFTS]),
    "shifts, rows first": lines([[3, 6, Z], *SHIFTS], "\t", "\t\n"),
    "shifts, all sent": lines([[6, 3, Z], [], *SHIFTS, [], [1] * 6], ","),
    "a title": "Z = 7\n" + lines([[6, 3, Z], *SHIFTS]),
    "dashes": lines([[6, 3, Z], *SHIFTS]).replace("-1", "-"),
    "matrix": lines(MATRIX),
    "CSV": "\ufeff" + lines(MATRIX, ",", "\r\n"),
    "floats": lines(MATRIX.astype(float)),
    "bare bits": lines(MATRIX, ""),
    "header and index": lines([["", *range(42)], *([k, *row] for k, row in enumerate(MATRIX))], ","),
}


@pytest.mark.parametrize("name", TEXTS)
def test_every_text_gives_the_same_code(read, name):
    assert_is_our_code(read(TEXTS[name]))


def test_utf_16_does_too(read):
    assert_is_our_code(read(TEXTS["alist"], "utf-16"))


@pytest.mark.parametrize("form", ["v4", "v6", "v7", "v7.3"])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_matrix])
def test_mat_files(tmp_path, form, kind):
    assert_is_our_code(efaa.load_code(save_mat(tmp_path / "h.mat", form, {"H": kind(MATRIX * 1.0), "Z": 7.0})))


@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_matrix])
def test_matlabs_logical_matrices(tmp_path, kind):
    assert_is_our_code(efaa.load_code(save_mat(tmp_path / "h.mat", "v7", {"H": kind(MATRIX == 1)})))


@pytest.mark.parametrize("dtype", [int, bool])
def test_plain_hdf5(tmp_path, dtype):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["H"] = MATRIX.astype(dtype)
    assert_is_our_code(efaa.load_code(tmp_path / "h.h5"))


def test_a_sparse_matrix_may_be_larger_than_any_dense_one(tmp_path):
    steps = sparse.eye(20_000) + sparse.eye(20_000, k=-1)
    code = efaa.load_code(save_mat(tmp_path / "h.mat", "v7", {"H": sparse.hstack([steps, steps.T]).tocsc()}))
    assert (code.length, code.rate) == (40_000, 0.5)


def test_numpys_files(tmp_path):
    np.save(tmp_path / "bits.npy", MATRIX == 1)
    np.save(tmp_path / "shifts.npy", SHIFTS)
    np.savez(tmp_path / "two.npz", H=MATRIX, G=np.eye(3))
    sparse.save_npz(tmp_path / "sparse.npz", sparse.csr_array(MATRIX))
    assert_is_our_code(efaa.load_code(tmp_path / "bits.npy"))
    assert_is_our_code(efaa.load_code(tmp_path / "shifts.npy", lifting=Z))
    assert_is_our_code(efaa.load_code(tmp_path / "two.npz", variable="H"))
    assert_is_our_code(efaa.load_code(tmp_path / "sparse.npz"))
    with pytest.raises(ValueError, match="unclear which array.*'H'.*'G'.*variable"):
        efaa.load_code(tmp_path / "two.npz")


def test_damaged_sparse_indices_are_refused_before_they_are_used(tmp_path):
    arrays = {"indices": [0, 10**8], "indptr": [0, 1, 2], "data": [1, 1]}
    np.savez(tmp_path / "h.npz", format=b"csr", shape=[2, 4], **arrays)
    with pytest.raises(ValueError, match="damaged"):
        efaa.load_code(tmp_path / "h.npz")


def test_a_huge_dense_array_is_refused_by_its_header(tmp_path):
    with open(tmp_path / "h.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (30000, 60000)})
    with pytest.raises(ValueError, match="too large to load whole"):
        efaa.load_code(tmp_path / "h.npy")


def test_a_last_row_marks_the_columns_that_are_sent(read):
    code = read(lines([[6, 3, Z], [], *SHIFTS, [], [1, 1, 1, 0, 1, 1]]))
    assert (code.length, code.rate, code.sent.tolist()) == (35, 0.6, [0, 1, 2, 4, 5])


def test_redundant_checks_do_not_lower_the_rate(read):
    redundant = np.vstack([HAMMING, HAMMING[0] ^ HAMMING[1]])
    assert read(lines(alist(redundant))).rate == read(lines(redundant)).rate == pytest.approx(4 / 7)


def test_a_table_leaves_its_length_open(read):
    assert read(lines(SHIFTS)).length is read("3 3").length is read("1 1 1 1\n1 1 1 1").length is None
    assert read("3 3", lifting=50).length == 100 and read("1 1 1 1\n1 1 1 1").rate == 0.5


def test_a_table_without_blanks_needs_its_entries_named(read):
    text = "0 3 1 2 2 1\n2 1 1 0 3 3\n1 0 2 3 0 2"
    with pytest.raises(ValueError, match="entries='shifts'.*entries='edges'"):
        read(text)
    assert read(text, entries="shifts").base.sum() == 18 and read(text, entries="edges").base.sum() == 27


def changed(rows, row, new):
    return lines([*rows[:row], new, *rows[row + 1 :]])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("", {}, "the file is empty"),
        ("\0\1\2", {}, "unknown format"),
        (lines(alist(HAMMING)[:-1]), {}, "cut short"),
        (lines(alist(HAMMING)[:3]), {}, "cut short"),
        (changed(alist(HAMMING), 4, [1, 3]), {}, "inconsistent"),
        (changed(alist(HAMMING), 4, [1, 9]), {}, "inconsistent"),
        (changed(alist(HAMMING), 4, [1, "2.5"]), {}, "no whole number"),
        ("2 1\n2 4\n2 2\n4\n1 1\n1 1\n1 1 2 2", {}, "each once"),
        (changed(alist(HAMMING), 0, [10**9, 3]), {}, "too large, with 1,000,000,000 bits"),
        (lines(alist(np.vstack([HAMMING, HAMMING[0]]).T)), {}, "could have 4 bits or 7"),
        (lines(alist(np.eye(4, dtype=int))), {}, "no information bits"),
        (lines(HAMMING[:, :4].T), {}, "no information bits.*Checks are rows"),
        (lines(np.vstack([HAMMING, HAMMING[0]]).T), {}, "no information bits.*Checks are rows"),
        (lines([[6, 3, Z], *SHIFTS[:2]]), {}, "promises 3 rows of 6"),
        (lines([[6, 3, Z], *SHIFTS, [1, 1]]), {}, "promises 3 rows of 6"),
        (lines([[6, 3, Z], *SHIFTS, [1] * 6]).replace("5", "five", 1), {}, "no whole number"),
        (lines([[6, 3, 5], *SHIFTS]), {}, "shift 6, which is too large for a lifting size of 5"),
        (lines([[6, 3, 0], *SHIFTS]), {}, "lifting size must be"),
        (lines([[6, 3, 10**8], *SHIFTS]), {}, "too large"),
        (lines([[6, 3, Z], *SHIFTS, [0, 0, 0, 1, 1, 1]]), {}, "sends too few bits"),
        (lines([[6, 3, Z], *SHIFTS]), {"lifting": 8}, "lifting=8 contradicts the file, which has 7"),
        (lines(alist(HAMMING)), {"entries": "shifts"}, "contradicts the file"),
        (lines(alist(HAMMING)), {"variable": "H"}, "variable='H' contradicts the file"),
        (lines([[6, 3, Z], *SHIFTS, [0] * 6]), {}, "promises 3 rows of 6"),
        (changed(alist(HAMMING), 0, [-7, 3]), {}, "damaged"),
        (lines([[4, 2], [2, 4], [0, 0, 0]]), {}, "its lists are not as long as its degrees say"),
        (changed(alist(HAMMING), 2, [5, -1, 2, 3, 1, 1, 1]), {}, "damaged"),
        (lines(SHIFTS), {"entries": "edges"}, "does not suit a table with -1"),
        (lines(SHIFTS + 1), {}, "write -1 for each blank, and not 0"),
        (lines([range(1, 7), *SHIFTS], ","), {}, "may number the others"),
        (lines([range(6), *SHIFTS], ","), {}, "may number the others"),
        (lines([k + 1, *row] for k, row in enumerate(SHIFTS)), {}, "may number the others"),
        (lines(SHIFTS, ",", ",\n"), {}, "last column is empty"),
        (lines(np.argwhere(MATRIX)), {}, "list of edges.*--code 5g"),
        (lines([*place, 1] for place in np.argwhere(MATRIX)), {}, "list of edges"),
        ("3 3 3\n3 3", {}, "row 2"),
        ("3,,3\n3,3,3", {}, "row 1, column 2: the entry is missing; write whole numbers, and -1 for"),
        ("3 x3 3\n3 3 3", {}, "'x3' is not a number; write whole numbers"),
        ("3 1.5 3", {}, "it holds 1.5"),
        ("3 3i 3", {}, "whole numbers.*complex"),
        ("1 0 1 1\n1 0 0 1", {}, "column 1 .* no edges"),
    ],
)
def test_what_is_damaged_or_unclear_is_refused(read, text, options, cause):
    with pytest.raises(ValueError, match=f"code.txt: .*{cause}") as caught:
        read(text, **options)
    assert not re.search(r"\n|antenna|\b[rt]x\b", str(caught.value))


def test_a_workbook_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "code.xlsx", "w") as workbook:
        workbook.writestr("xl/workbook.xml", "")
    with pytest.raises(ValueError, match="Excel.*--code 5g"):
        efaa.load_code(tmp_path / "code.xlsx")


@pytest.mark.parametrize("options", [{"entries": "ones"}, {"lifting": 0}, {"variable": 3}, {"path": None}])
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        efaa.load_code(**{"path": "code.txt"} | options)
