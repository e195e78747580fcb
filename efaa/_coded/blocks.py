"""The codewords of a link: where their bits are sent, and what is known of their code."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from efaa._base import Attrs, Floats, InputError, check, warn
from efaa._coded.waterfall import Code, checked_code
from efaa._ldpc.code import LdpcCode
from efaa._link.link import Link
from efaa._simulation.settings import call_with

ALL = -1  # in place of a user's number. A list with an entry for each codeword of a packet ends with one for them all.


@dataclass(frozen=True, eq=False, kw_only=True)
class Blocks(Link):
    """A link whose bits form codewords. A *packet* is ``fades`` draws, with one codeword or one for each stream."""

    code: Any  # a rate, an LdpcCode, or a decoder's curve
    length: int
    codeword: str
    fades: int
    is_long: bool = False  # whether a block stands for an endless one, and so meets a new draw with each vector

    @property
    def codewords(self) -> int:
        """In a packet."""
        return self.n_tx if self.codeword == "stream" else 1

    @property
    def are_alike(self) -> bool:
        """Whether the channel treats the codewords of a packet alike, as Rayleigh fading does without correlation."""
        return self.codewords == 1 or self.attrs.get("correlation") == 0

    @cached_property
    def attrs(self) -> Attrs:
        """What a stored result says about its link and its blocks."""
        attrs = super().attrs | {"length": self.length, "codeword": self.codeword, "fades": self.fades}
        return attrs if callable(self.code) else attrs | {"rate": self.code_rate}

    def by_codeword(self, values: Floats, fades: int) -> Floats:
        """The means over each codeword, shaped (packet, codeword), of values that are shaped (draw, stream)."""
        return values.reshape(len(values) // fades, fades, self.codewords, -1).mean(axis=(1, 3))

    def whole_packets(self, draws: int) -> int:
        """The packets that so many draws fill. Any that are left over get a warning."""
        packets, left_over = divmod(draws, self.fades)
        if not packets:
            raise InputError(f"fades={self.fades} is more than the {draws} draws of the channel")
        if left_over:
            warn(f"{draws} draws are no multiple of fades={self.fades}, so the last {left_over} go unused")
        return packets


def checked_blocks(
    link: Link,
    code: Code,
    length: int | None = None,
    codeword: str = "stream",
    fades: int = 1,
    punctured: ArrayLike = (),
) -> Blocks:
    """The blocks that these arguments of a public function describe."""
    chosen = checked_code(code, punctured)
    if length is None:
        length = getattr(chosen, "length", None)
    if length is None:
        raise InputError("this code needs a length (--length), the bits that are sent in a codeword")
    length = check.integer("length", length)
    codeword = check.spelling("codeword", codeword, ("stream", "shared"))
    fades = check.integer("fades", fades)
    if fades > length:
        raise InputError(f"fades={fades} is more than the {length} bits of a codeword")

    rate = chosen
    if isinstance(chosen, LdpcCode):
        try:
            chosen = chosen.of_length(length)
        except InputError:  # a formula can still serve a base matrix at any length, and only a decoder cannot
            if chosen.copies or length < len(chosen.sent):
                raise
        rate = chosen.rate if chosen.length == length else chosen.long_rate
    elif callable(chosen):
        if link.snr_definition == "ebn0":
            raise InputError("snr_definition 'ebn0' needs the rate of the code, but code is a function; use 'paper'")
        rate = 0.5  # it has none, but a search must start from one
    return call_with(Blocks, vars(link), code_rate=rate, code=chosen, length=length, codeword=codeword, fades=fades)
