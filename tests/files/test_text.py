"""CSV and text channels: every spelling gives the same matrix, and every doubt gives a message."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from efaa._files.fields import MAX_TEXT_BYTES
from efaa._files.load import load_channel

pytestmark = pytest.mark.filterwarnings("ignore:.*read as")  # most of these tables are wider than tall

COMPLEX = np.array([[0.1 + 2.1j, 8.4 - 4.9j, -3], [1e-3 - 2e-4j, 2j, -1.5 + 1j]])
REAL = np.array([[0.5, -1.25, 3], [1234.5, 0.75, -2]])
CSV = "0.5,-1.25,3\n1234.5,0.75,-2\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "h.csv"


@pytest.fixture
def read(path):
    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        (matrix,) = load_channel(path, **options)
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
        "```csv\n" + CSV + "```\n",
        "Channel 2x3, measured 2024-05-01\n,,\n" + CSV + ",,\n",
        "% rx x tx\n" + CSV.replace(",", " "),
        "Channel matrix of room 12\n-----\n" + CSV.replace(",", " "),
        "Title,,\n\ntx1,tx2,tx3\n" + CSV,
        "a,b,c\n" + CSV,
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
        [[1, 0.5]],
        [[1], [2]],
        [[2]],
    ],
)
@pytest.mark.parametrize("delimiter", ", ;")
def test_small_matrices_are_not_taken_for_headers(read, matrix, delimiter):
    assert_array_equal(read("\n".join(delimiter.join(map(str, row)) for row in matrix)), matrix)


def test_the_fixes_that_messages_offer_work(read):
    assert_array_equal(read("0,1.0\n0.5,0.25"), [[0, 1], [0.5, 0.25]])
    assert_array_equal(read("tx1,tx2\n1,0.5\n2,0.25"), [[1, 0.5], [2, 0.25]])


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
        assert_array_equal(load_channel(path), [matrix])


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
        ("NaN,NaN\n2,3", "row 1, column 1: 'NaN' is NaN or infinity"),
        ("1,2\n3,1e999", "row 2, column 2: '1e999' is NaN or infinity"),
        (",1\n2,3", "row 1, column 1: the entry is missing"),
        ("5,6\n,\n2,3", "row 2, column 1: 0 entries where row 1 has 2"),
        ("5,6\n3", "row 2, column 2: 1 entries where row 1 has 2"),
        ("rx1,5\nrx2,3,4", "row 2, column 3"),
        ("H = 1 2\n3 4", "row 1"),
        ("5,6\n7,8\nend of file", "row 3, column 1"),
        ("0.5,(1.25)\n2,3", r"row 1, column 2: '\(1.25\)' is not a number"),
        ("(1,2) (3,4)\n(5,6) (7,8)", "row 1, column 1"),
        ("1.0e+03 *\n\n0.5 0.6\n0.7 0.8", r"row 1, column 2: '\*' is not a number"),
        ("1 -2i\n3 -4i", "row 1, column 1: '1 -2i' may be one entry or two; use commas"),
        ("1,2;\n3,4;", "row 1, column 1: the comma"),
        ("1,2;3,4", "row 1, column 1: the comma"),
        ('"1,234",5\n6,7', "row 1, column 1: the comma"),
        ("1.234;2,5\n6;7", "row 1, column 2: the comma"),
        ("0,1,2\n" + CSV, "row 1: may be column numbers"),
        ("0,1,2\n5,6,7", "row 1: may be column numbers"),
        ("0,0.5,0.6\n1,0.7,0.8", "row 1, column 1: may be row numbers"),
        ("Var1,Var2\n1,0.5\n2,0.7", "row 2, column 1: may be row numbers"),
        ("sensor,left,right\n1,0.5,0.6\n2,0.7,0.8", "row 1, column 1: the column 'sensor' may not be"),
        ("Antenna gains\n5 6\n7 8", "row 2, column 1: the index column does not count"),
        ("rx,tx1,tx2\n1,0.5,\n2,0.7,", "row 1: 3 names head 2 filled columns"),
        (",tx1,tx2\nrx1,5,6\nTotal,5,6", "row 3, column 1: 'Total' does not name one antenna"),
        ("re,im\n0.5,0.6\n0.7,0.8", "row 1, column 2: 'im' suggests complex entries split"),
        ("# real imag\n0.5 0.6\n0.7 0.8", "row 1, column 1: .* split in two parts"),
        ("H_re,H_im\n0.5,0.6\n0.7,0.8", "split in two parts"),
        ("tx1 re,tx2 im\n0.5,0.6\n0.7,0.8", "split in two parts"),
        ("re1,im1,power\n0.5,0.6,0.9\n0.7,0.8,0.9", "split in two parts"),
        ("re1,im1,re1,im1\n0.5,0.6,5,6\n0.7,0.8,5,6", "may not be an antenna"),
        ("time,re1,im1\n1,0.5,0.6\n2,0.7,0.8", "'time' may not be an antenna"),
        ("re11,im11,re12,im12,re21,im21,re22,im22\n5,6,7,8,5,6,7,8", "each row seems to hold a whole matrix"),
        ("h1r,h1i\n0.5,0.6\n0.7,0.8", "split in two parts"),
        ("I,Q\n0.5,0.6\n0.7,0.8", "split in two parts"),
        ("mag,phase\n0.5,0.6\n0.7,0.8", "split in two parts"),
        ("re,0.5,0.6\nim,0.7,0.8", "split in two parts"),
        ("h11,h12,h21,h22\n5,6,7,8", "each row seems to hold a whole matrix"),
        ("rx,tx,h\n0,0,1i\n0,1,2i\n1,0,3i\n1,1,4i", "row 2, column 1: '0' does not name one antenna"),
        ("rx,tx,h\n0,0,1i\n1,0,3i", "row 1, column 2: the column 'tx' may not be"),
        ("i,j,h\n0,0,1i\n0,1,2i\n1,0,3i\n1,1,4i", "look like rx and tx numbers"),
        ("0,0,1i\n0,1,2i\n1,0,3i\n1,1,4i", "look like rx and tx numbers"),
        ("5,6\n7,8\n\n1,2\n3,4", "row 4: a second block"),
        ("# draw 1\n5,6\n7,8\n# draw 2\n1,2\n3,4", "row 5: a second block"),
        ("tx1,tx2,tx3\n5,6,abc\n7,8,def", "row 2, column 3: 'abc' is not a number"),
        ("a,b,gain\n5,6,ok\n7,8,9", "row 2, column 3: 'ok' is not a number"),
        ("a,b,part\n5,6,re\n7,8,im", "split in two parts"),
        ("a,b,draw\n5,6,first\n7,8,second", "column 3"),
        ("", "the file is empty"),
        pytest.param("5,6\n" * 3000 + "\0", "bytes that are no characters", id="binary"),
        pytest.param("\n" * 409_600 + "5", "the limit is 4096 rows", id="blank lines"),
        ("i,re\n", "no numbers found"),
        ("tx1,tx2\n", "no numbers found"),
        ("0,0\n0,0", "all zero"),
        ("\x89PNG\r\n\x1a\n\0\0\0", "unknown format"),
        pytest.param("5\n" * 4097, "too large", id="rows"),
        pytest.param("5\n" * 10**4, "the limit is 4096 rows", id="many rows"),
        pytest.param("5," * 10**4, "the limit is 4096 columns", id="many columns"),
        pytest.param("5 " * 10**5, "the limit is 4096 columns", id="many spaced columns"),
        pytest.param("5," + "5" * 10**6, "row 1: field larger", id="long field"),
    ],
)
def test_doubts_are_reported(read, text, message):
    with pytest.raises(ValueError, match=f"h.csv: .*{message}") as caught:
        read(text)
    assert "\n" not in str(caught.value)


def test_oversized_text_is_not_read(path):
    with path.open("wb") as stream:
        stream.write(b"1.5," * 4096)
        stream.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(ValueError, match="too large for text; the limit is 64 MiB"):
        load_channel(path)
