"""The LDPC code of 5G New Radio, as 3GPP TS 38.212 defines it. The comments give its section numbers."""

from pathlib import Path

import numpy as np
from scipy import sparse

from efaa._base import InputError, check
from efaa._ldpc.code import MAX_BITS, LdpcCode

HIGHEST_RATE = 0.95  # above this, a receiver need not decode at all (TS 38.214, 5.1.3)
SETS = (2, 3, 5, 7, 9, 11, 13, 15)  # a lifting size is one of these times a power of two, up to 384


def nr_code(k: int, n: int) -> LdpcCode:
    """The 5G NR code that sends ``k`` bits in ``n``, for :func:`block_error_rate` and :func:`coded_threshold`.

    It is one code block of `3GPP TS 38.212 <bibliography.html#ref-3gpp>`__ in its first transmission, with the
    standard's base graph, lifting size, filler bits, punctured bits, rate matching and bit interleaver. ``k`` counts
    any CRC, and chooses the base graph together with the rate. The interleaver needs ``n`` to be a multiple of the bits
    in a symbol.

    Raises
    ------
    ValueError
        If ``k`` is under 12, or the rate above 0.95. Also if the standard would split the bits into several blocks,
        as it does above 8,448 bits, and above 3,840 at a rate of 1/4 or less.

    Examples
    --------
    >>> import efaa
    >>> code = efaa.nr_code(500, 1000)
    >>> print(code.rate, code.length)
    0.5 1000
    """
    k = check.integer("k, the information bits of the 5G code,", k, 12)
    n = check.integer("n, the length of the 5G code,", n, 1, MAX_BITS)
    rate = k / n
    if rate > HIGHEST_RATE:
        raise InputError(f"the 5G code allows a rate of at most {HIGHEST_RATE}, but k={k} and n={n} give {rate:.3g}")
    is_second = k <= 292 or (k <= 3824 and rate <= 0.67) or rate <= 0.25  # 7.2.2
    columns = 10 if is_second else 22  # those of the base graph that hold information
    if k > 384 * columns:
        raise InputError(f"one block of the 5G code holds at most {384 * columns} bits at this rate; got k={k}")

    # 5.2.2: the lifting size is the least that holds the information in the columns that may be used.
    used = columns
    if is_second and k <= 640:
        used = 9 if k > 560 else 8 if k > 192 else 6
    sizes = [(a * 2**j, number) for number, a in enumerate(SETS) for j in range(8)]
    z, number = min((z, number) for z, number in sizes if used * z >= k)

    # 5.3.2: the parity-check matrix. Filler bits are known to be 0, so we delete their columns.
    table = np.loadtxt(Path(__file__).with_name(f"base_graph_{1 + is_second}.txt"), int)
    base = sparse.coo_array((np.ones(len(table), int), table.T[:2]))
    matrix = LdpcCode(base, np.arange(base.shape[1]), table[:, 2 + number] % z, z).matrix()
    matrix = matrix[:, np.r_[:k, columns * z : matrix.shape[1]]]

    # 5.4.2.1: the first 2z bits are punctured. The others are sent in order, and again if they run out.
    sent = np.resize(np.arange(2 * z, matrix.shape[1]), n)
    # After the first 4z, each check has a parity bit of its own. If that is not sent, the check says nothing.
    checks = max(sent.max() + 1 - k, 4 * z)
    return LdpcCode(matrix[:checks, : k + checks].tocoo(), sent, copies=1, k=k)
