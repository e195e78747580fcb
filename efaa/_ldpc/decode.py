"""``decode``: the library's LDPC decoder on LLRs of your own, as ``detect`` is its detector on your own vectors."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from efaa._base import Array, InputError, check
from efaa._ldpc.code import check_size, sparse_table
from efaa._ldpc.decoder import Decoder


def decode(
    matrix: Any, llr: ArrayLike, *, iterations: int = 50, messages: ArrayLike | None = None
) -> tuple[Array, Array]:
    """Run the sum-product decoder until its checks are satisfied, or for so many ``iterations``.

    ``matrix`` is a parity-check matrix, dense or sparse. ``llr`` holds ln P(bit = 1)/P(bit = 0) for one block, as
    :func:`detect` gives it. Sizes above 20 count as 20.

    Returns the *extrinsic* LLR of each bit, which can go straight back to the detector, and the checks' last messages.
    Add ``llr`` to the first to decide the bits. Pass the second as ``messages`` to go on where the decoder stopped.

    >>> import efaa
    >>> extrinsic, messages = efaa.decode([[1, 1, 0], [0, 1, 1]], [2.0, -1.0, 3.0])
    >>> print(extrinsic.round(1))
    [-1.  5. -1.]
    """
    wanted = "matrix must be a parity-check matrix, of zeros and ones"
    checks = sparse_table(matrix, wanted).tocsr()
    if (checks.data != 1).any():
        raise InputError(f"{wanted}; it holds other numbers")
    bits = checks.shape[1]
    check_size(bits, checks.nnz)
    decoder = Decoder(checks, np.arange(bits), "sum-product", check.integer("iterations", iterations, 1))
    # The compiled decoder takes several blocks, and LLRs that favour a 0.
    given = decoder.clipped(-check.reals("llr", llr, -np.inf))[None]
    kept = np.zeros(checks.nnz) if messages is None else check.reals("messages", messages, -20, 20)
    if given.shape != (1, bits) or kept.shape != (checks.nnz,):
        found = f"got the shapes {np.shape(llr)} and {kept.shape}"
        raise InputError(f"this matrix needs an llr for each of {bits} bits, and {checks.nnz} messages; {found}")
    kept = kept.astype(np.float32)
    beliefs = decoder.beliefs(given, kept[None])
    return (given - beliefs)[0], kept
