"""CSV and text channels: every spelling gives the same matrix, and whatever is unclear gives a message."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from efaa._base import InputError
from efaa._files.load import load_channel

pytestmark = pytest.mark.filterwarnings("error")

COMPLEX = np.array([[0.1 + 2.1j, 8.4 - 4.9j, -3], [1e-3 - 2e-4j, 2j, -1.5 + 1j]])
REAL = np.array([[0.5, -1.25, 3], [1234.5, 0.75, -2]])
CSV = "0.5,-1.25,3\n1234.5,0.75,-2\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "h.csv"


@pytest.fixture
def read(path):
    def read(text, encoding="utf-8", axes="rx,tx"):
        path.write_bytes(text.encode(encoding))
        (matrix,) = load_channel(path, axes=axes)
        return matrix

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.1+2.1i,8.4-4.9i,-3\n1e-3-2E-4i,2i,-1.5+i",
        "(0.1+2.1j), (8.4-4.9j), (-3+0j)\n(0.001-0.0002j), 2j, (-1.5+1j)\n",
        "0.1 + 2.1i,8.4 + -4.9i,-3 + 0i\n0.001 + -0.0002i,0 + 2i,-1.5 + 1i\n",
        "H =\n\n   0.1000 + 2.1000i   8.4000 - 4.9000i  -3.0000\n   0.0010 - 0.0002i   0 + 2i  -1.5 + 1i\n\n",
        "0.1 + 2.1i  8.4 -4.9i  -3 + 0i\n0.001 - 0.0002i  0 +2i  -1.5 + 1i\n",
        "# saved\n (0.1+2.1j)  (8.4+-4.9j)  (-3+0j)\n (1e-03+-2e-04j)  (0+2j)  (-1.5+1j)\n",
        "0,1+2,1i;8,4-4,9i;-3\n0,001-0,0002i;2i;-1,5+1i\n",
        '"0.1+2.1I"\t"8.4−4.9I"\t"−3"\n"1D-3−2D-4I"\t"2I"\t"−1.5+1I"\n',
        "Element,T1 Real,T1 Imag,T2 Real,T2 Imag,T3 Real,T3 Imag\n1,0.1,2.1,8.4,-4.9,-3,0\n2,1e-3,-2e-4,0,2,-1.5,1",
        "Re(h1);Re(h2);Re(h3);Im(h1);Im(h2);Im(h3)\n0,1;8,4;-3;2,1;-4,9;0\n0,001;0;-1,5;-0,0002;2;1\n",
        "# a_im a_re b_im b_re c_im c_re\n2.1 0.1 -4.9 8.4 0 -3\n-2e-4 1e-3 2 0 1 -1.5\n",
        ",re1,im1,re2,im2,re3,im3,note\n0,0.1,2.1,8.4,-4.9,-3,0,ok\n1,1e-3,-2e-4,0,2,-1.5,1,weak\n",
        "rx,aReal,aImaginary,bReal,bImaginary,cReal,cImaginary\nA,0.1,2.1,8.4,-4.9,-3,0\nB,1e-3,-2e-4,0,2,-1.5,1\n",
        "north,east,west\n0.1+2.1im,8.4-4.9*i,-3\n.001-.0002j,+2.j,-1.5+1j\n",
    ],
)
def test_complex_spellings(read, text):
    assert_array_equal(read(text), COMPLEX)


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", "\r\r\n"),
        CSV.replace("\n", "\n\n"),
        CSV.replace("\n", ",,\n"),
        CSV.replace("\n", " # note\n"),
        CSV.replace(",", "\t"),
        CSV.replace(",", ",\t"),
        CSV.replace(",", " \xa0 "),
        CSV.replace(",", "|"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", "\t").replace(".", ","),
        CSV.replace("0.5", "０．５"),
        "\t0.5\t-1.25\t3\n\t1234.5\t0.75\t-2\n",
        '"0,5","-1,25",3\n"1234,5","0,75",-2\n',
        "sep=,\n" + CSV,
        "Hall,measured,2024-05-01\nrx1,0.5,-1.25,3\nrx2,1234.5,0.75,-2\n",
        "# angle of arrival 30 degrees\n" + CSV,
        ",tx1,tx2,tx3\n0,0.5,-1.25,3\n7,1234.5,0.75,-2\n",
        "tx1,tx2,tx3\n0.5,-1.25,3,good\n1234.5,0.75,-2,weak\n",
        "```csv\n" + CSV + "```\n",
        "Channel 2x3, measured 2024-05-01\n,,\n" + CSV + ",,\n",
        "% rx x tx\n" + CSV.replace(",", " "),
        "Channel matrix of room 12\n-----\n" + CSV.replace(",", " "),
        "Title,,\n\ntx1,tx2,tx3\n" + CSV,
        "a,b,c\n" + CSV,
        "Tx 1  Tx 2  Tx 3\n" + CSV.replace(",", "  "),
        "rx1,0.5,-1.25,3,weak\nrx2,1234.5,0.75,-2,ok\n",
        "rx,tx1,tx2,tx3\n1,0.5,-1.25,3\n2,1234.5,0.75,-2\n",
        "#,tx1,tx2,tx3\n1,0.5,-1.25,3\n2,1234.5,0.75,-2\n",
        "index,tx1,tx2,tx3\n1E+00,0.5,-1.25,3\n2E+00,1234.5,0.75,-2\n",
        "# index,tx1,tx2,tx3\n0.0,0.5,-1.25,3\n1.0,1234.5,0.75,-2\n",
        "rx/tx,1,2,3\n1,0.5,-1.25,3\n2,1234.5,0.75,-2\n",
        "rx1,0.5,-1.25,3\nrx2,1234.5,0.75,-2\n",
        '"V1" "V2" "V3"\n"1" 0.5 -1.25 3\n"2" 1234.5 0.75 -2\n',
        "a,b,c,note\n0.5,-1.25,3,ok\n1234.5,0.75,-2,ok\n",
        'rx,tx1,tx2,tx3,state\n1,0.5,-1.25,3,\n2,1234.5,0.75,-2,"weak, 2nd try"\n',
        "tx1;room;tx2;tx3;comment\n0,5;hall;-1,25;3;\n1234,5;lab;0,75;-2;\n",
        "Notes,a,b,c\nok,0.5,-1.25,3\nok,1234.5,0.75,-2\n",
        "a,b,c,note\n0.5,-1.25,3,75 m\n1234.5,0.75,-2,2024-05-01\n",
        "0.5 -1.25 3 good\n1234.5 0.75 -2 weak\n",
        "# name: hall\n# type: measured\n" + CSV,
        "Rician, 10 dB\nNoise in dB\n# K_dB = 10\n" + CSV,
        "index,0,1,2,note\n0,0.5,-1.25,3,ok\n1,1234.5,0.75,-2,ok\n",
        "# antenna,a,b,c\n1,0.5,-1.25,3\n2,1234.5,0.75,-2\n",
        "  0 1 2\n0 0.5 -1.25 3\n1 1234.5 0.75 -2\n",
    ],
)
def test_layouts(read, text):
    assert_array_equal(read(text), REAL)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252", "cp850"]
)
def test_encodings(read, encoding):
    assert_array_equal(read("Kanal im Büro\n" + CSV, encoding), REAL)
    assert_array_equal(read("Übertragung\n" + CSV, encoding), REAL)
    assert_array_equal(read(CSV, encoding), REAL)


@pytest.mark.parametrize(
    "matrix",
    [
        [[1, 2], [3, 4]],
        [[1, 0], [0, 1]],
        [[0, 1], [1, 0]],
        [[1, 2], [2, 1]],
        [[1, 2, 3], [4, 5, 6]],
        [[1, 4], [2, 5], [3, 6]],
        [[1, 0.5], [0.5, 1]],
        [[1, 0], [0.3, 0.8]],
        [[1, 0.5, 0.2], [0, 0.9, 0.4], [0, 0, 0.7]],
        [[0, 0.5], [0, 0.7]],
        [[1, 0.5]],
        [[1], [2]],
        [[2]],
    ],
)
@pytest.mark.parametrize("delimiter", ", ;")
def test_small_matrices_are_not_taken_for_headers(read, matrix, delimiter):
    assert_array_equal(read("\n".join(delimiter.join(map(str, row)) for row in matrix)), matrix)


def test_a_first_row_that_counts_is_no_header_above_notes_or_one_bracket(read):
    assert_array_equal(read("1,2\n3,4,ok\n5,6,weak\n7,8"), [[1, 2], [3, 4], [5, 6], [7, 8]])
    assert_array_equal(read("1,0\n0,(1+1j)"), [[1, 0], [0, 1 + 1j]])


def test_one_stray_blank_line_makes_no_block(read):
    assert_array_equal(read("5,6\n\n7,8\n9,3"), [[5, 6], [7, 8], [9, 3]])


def test_the_fixes_that_messages_offer_work(read):
    assert_array_equal(read("0,1.0\n0.5,0.25"), [[0, 1], [0.5, 0.25]])
    assert_array_equal(read("tx1,tx2\n1,0.5\n2,0.25"), [[1, 0.5], [2, 0.25]])


@pytest.mark.parametrize(
    "text",
    [
        "tx2,tx0,tx1\n3,0.5,-1.25\n-2,1234.5,0.75",
        "User 10;User 1;User 9\n3;0.5;-1.25\n-2;1234.5;0.75",
        "h3 (roof),h1 (hall),h2 (lab)\n3,0.5,-1.25\n-2,1234.5,0.75",
        "# tx3,tx1,tx2\n# measured\n3 0.5 -1.25\n-2 1234.5 0.75",
        ",2,0,1\n1,-2,1234.5,0.75\n0,3,0.5,-1.25",
        "2,0,1\n(3+0j),(0.5+0j),(-1.25+0j)\n(-2+0j),(1234.5+0j),(0.75+0j)",
        "re3,im3,re1,im1,re2,im2\n3,0,0.5,0,-1.25,0\n-2,0,1234.5,0,0.75,0",
        "rx2,1234.5,0.75,-2\nrx1,0.5,-1.25,3",
        "rx,a,b,c\n2,1234.5,0.75,-2\n1,0.5,-1.25,3",
    ],
)
def test_numbered_rows_and_columns_are_put_in_order(read, text):
    assert_array_equal(read(text), REAL)


@pytest.mark.parametrize(
    "text",
    [
        "tx1,tx2,tx3\n" + CSV,
        "rx1,0.5,-1.25,3\nrx2,1234.5,0.75,-2",
        "rx1,rx2\n0.5,1234.5\n-1.25,0.75\n3,-2",
        "Tx 1,0.5,1234.5\nTx 2,-1.25,0.75\nTx 10,3,-2",
    ],
)
def test_names_such_as_rx1_and_tx1_give_the_axes(read, text):
    assert_array_equal(read(text, axes=None), REAL)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-32-be"])
def test_a_typographic_minus_sign_in_a_small_table(read, encoding):
    assert_array_equal(read("0.5,−1.25\n1234.5,0.75\n0.125,4.5\n", encoding)[0], [0.5, -1.25])


def test_decimal_commas_in_one_column_beside_an_index(read):
    assert_array_equal(read("rx1;0,5\nrx2;1,25"), [[0.5], [1.25]])


def test_axes_transposes(read):
    assert_array_equal(read(CSV, axes="tx,rx"), REAL.T)


@pytest.mark.parametrize("shape", [(1, 3), (3, 1), (2, 2), (12, 24)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_numpy_and_pandas_output(path, shape, is_complex):
    real, imaginary = np.random.default_rng(0).normal(size=(2, *shape))
    matrix = real + 1j * imaginary if is_complex else real
    table = pd.DataFrame(matrix)
    writers = [
        lambda: np.savetxt(path, matrix, header="rx tx"),
        lambda: np.savetxt(path, matrix, delimiter=",", footer="end"),
        lambda: table.to_csv(path),
        lambda: table.to_csv(path, sep="\t"),
        lambda: table.add_prefix("tx").to_csv(path),
        lambda: table.add_prefix("tx").to_csv(path, index=False),
        lambda: table.to_csv(path, index=False, header=False),
    ]
    if is_complex:
        writers.append(lambda: table.to_csv(path, index=False))
    for write in writers:
        write()
        assert_array_equal(load_channel(path, axes="rx,tx"), [matrix])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("O.5,1\n2,3", "row 1, column 1: 'O.5' is not a number"),
        ("0.5,abc\n2,3", "row 1, column 2: 'abc' is not a number"),
        ("abc,0.5\n2,3", "row 1, column 1: 'abc' is not a number"),
        ("1+2k,3+4k\n2,3", r"row 1, column 1: '1\+2k' is not a number"),
        ("1.2.3\n2\n3", "row 1, column 1"),
        ("#N/A,1\n2,3", "row 1, column 1: '#N/A'"),
        ("#DIV/0! 1\n2 3", "row 1, column 1"),
        ("NaN,NaN\n2,3", "row 1, column 1: 'NaN' is not a number"),
        ("5,2\n3,1e999", r"infinity or a missing entry at \[1, 1\]"),
        (",1,2\n3,4,5\n6,7,8", "column 1 does not name each row"),
        (",5\n2,3", "row 1, column 1: the entry is missing"),
        ("5,6\n,\n2,3", "row 2, column 1: the entry is missing"),
        ("5,6,7\n3,4", "row 2, column 3: the entry is missing"),
        ("rx1,5\nrx2,3,4", "row 1, column 3: the entry is missing"),
        ("1\n1,0.5\n2,0.7", "row 1, column 2: the entry is missing"),
        ("abc,def,0.5\n5,6,7", "row 1, column 1"),
        ("rx1,5,ok\nrx2,3,4,5", "row 1, column 3"),
        ("H = 1 2\n3 4", "row 1"),
        ("5,6\n7,8\nend of file", "row 3, column 1"),
        ("0.5,(1.25)\n2,3", r"row 1, column 2: '\(1.25\)' is not a number"),
        ("(1,2) (3,4)\n(5,6) (7,8)", "row 1, column 1"),
        ("1.0e+03 *\n\n0.5\n0.7", r"row 1, column 2: '\*' is not a number"),
        ("1 -2i\n3 -4i", "row 1, column 1: '1 -2i' may be one entry or two; use commas"),
        ("1,2;\n3,4;", "row 1, column 1: the comma"),
        ('"1,234",5\n6,7', "row 1, column 1: the comma"),
        ("1.234;2,5\n6;7", "row 1, column 2: the comma"),
        ("1,5 2\n3 4", "row 1, column 1: the comma"),
        ("0,1,2\n" + CSV, "may number the others"),
        ("3,1,2\n" + CSV, "may number the others"),
        ("0,1,2\n5,6,7", "may number the others"),
        ("0,0.5,0.6\n1,0.7,0.8", "may number the others"),
        ("2,0.5\n0,0.7\n1,0.1", "may number the others"),
        ("Var1,Var2\n1,0.5\n2,0.7", "may number the others"),
        ("sensor,left,right\n1,5,6\n2,7,8", "may number the others"),
        ("0,0,1i\n0,1,2i\n1,0,3i\n1,1,4i", "may number the others"),
        ("i,j,h\n0,0,1i\n0,1,2i\n1,0,3i\n1,1,4i", "may number the others"),
        ("Antenna gains\n5 6\n7 8", "column 1 does not name each row"),
        (",a,b\n0.1,5,6\n0.2,7,8", "column 1 does not name each row"),
        (",tx1,tx2\nrx1,5,6\nTotal,5,6", "'Total' may not name"),
        ("rx,tx,h\n0,0,1i\n0,1,2i\n1,0,3i\n1,1,4i", "column 1 does not name each row"),
        ("rx,tx1,tx2\n1,0.5,\n2,0.7,", "row 2, column 3: the entry is missing"),
        ("rx,tx,h\n0,0,1i\n1,0,3i", "'tx' may not name"),
        ("tx1,tx2,weight\n0.5,0.6,2\n0.7,0.8,2", "'weight' may not name"),
        ("re1,im1,re1,im1\n0.5,0.6,5,6\n0.7,0.8,5,6", "'re1' may not name"),
        ("h11,h12,h21,h22\n5,6,7,8", "each row seems to hold a whole matrix"),
        ("re00,im00,re01,im01,re10,im10,re11,im11\n5,6,7,8,5,6,7,8", "each row seems to hold a whole matrix"),
        ("re,im\n0.5,0.6\n0.7,0.8", "split in two parts"),
        ("# real imag\n0.5 0.6\n0.7 0.8", "split in two parts"),
        ("tx1 re,tx2 im\n0.5,0.6\n0.7,0.8", "split in two parts"),
        ("re1,im1,power\n0.5,0.6,0.9\n0.7,0.8,0.9", "split in two parts"),
        ("r1,i1,q1\n0.5,0.6,0.9\n0.7,0.8,0.9", "split in two parts"),
        ("I,Q\n0.5,0.6\n0.7,0.8", "split in two parts"),
        ("x,y\n0.5,0.6\n0.7,0.8", "split in two parts"),
        ("Betrag1,Winkel1\n0.5,0.6\n0.7,0.8", "split in two parts"),
        ("re,0.5,0.6\nim,0.7,0.8", "split in two parts"),
        ("a,b,part\n5,6,re\n7,8,im", "split in two parts"),
        ("# amplitudes and angles, in turn\n0.5,0.6\n0.7,0.8", "split in two parts"),
        ("mag,phase\n0.5,0.6\n0.7,0.8", "magnitudes and phases"),
        ("A,theta\n0.5,0.6\n0.7,0.8", "magnitudes and phases"),
        ("tx1 (dB),tx2 (dB)\n3.5,-0.6\n0.7,0.8", "in decibels"),
        ("Path loss in dB\n80.5,70.6\n90.7,60.8", "in decibels"),
        ("-80.5,-70.6\n-90.7,-60.8", "as powers in decibels are"),
        ("5,6\n7,8\n\n1,2\n3,4", "into blocks"),
        ("# draw 1\n5,6\n7,8\n# draw 2\n1,2\n3,4", "into blocks"),
        ("tx1,tx2,tx3\n5,6,abc\n7,8,def", "row 2, column 3: 'abc' is not a number"),
        ("a,b,gain\n5,6,ok\n7,8,9", "row 2, column 3: 'ok' is not a number"),
        ("a,b,draw\n5,6,first\n7,8,second", "column 3"),
        ("rx1,5,6\nrx1,7,8", "'rx1' may not name"),
        ("", "the file is empty"),
        ("i,re\n", "no numbers found"),
        ("0,0\n0,0", "all zero"),
        ("\x89PNG\r\n\x1a\n\0\0\0", "unknown format"),
        pytest.param("5\n" * 10_001, "the limit is 10000 rows", id="many rows"),
        pytest.param("5," * 10_001, "the limit is 10000 columns", id="many columns"),
        pytest.param("5," + "5" * 140_000, "damaged.*field larger than field limit", id="long field"),
    ],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"h.csv: .*{message}") as caught:
        read(text)
    assert "\n" not in str(caught.value)


def test_oversized_text_is_not_read(read, monkeypatch):
    monkeypatch.setattr("efaa._files.fields.MAX_TEXT_BYTES", len(CSV) - 1)
    with pytest.raises(ValueError, match="too large for text"):
        read(CSV)
