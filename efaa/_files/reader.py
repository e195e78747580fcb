"""What the reader of a binary format must offer.

A reader tells the type and shape of a variable without loading it, so that a file cannot make us allocate
whatever it declares.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import IO, Any, ClassVar, NamedTuple

from numpy.typing import NDArray

Shape = tuple[int, ...]


class Header(NamedTuple):
    """What a file declares about an array."""

    kind: str  # "numeric", "cell", or a word for the user on what else it is
    shape: Shape


class Reader(ABC):
    """An open file. A subclass is listed in ``READERS`` in ``load.py``."""

    matlab: ClassVar[bool] = False  # whether its arrays follow MATLAB's habits, with the draws last
    variables: Mapping[str, Any]  # by name; the only array of a format without names is ""

    @staticmethod
    @abstractmethod
    def recognises(start: bytes) -> bool:
        """Whether a file with these first 128 bytes is in this format."""

    @abstractmethod
    def __init__(self, stream: IO[bytes], cleanup: ExitStack) -> None:
        """Find the ``variables``. Whatever must be closed afterwards goes on ``cleanup``."""

    @abstractmethod
    def headers(self, name: str) -> Iterator[Header]:
        """Yield the header of a variable, then those of its cells. The caller stops at one without numbers."""

    @abstractmethod
    def arrays(self, name: str) -> list[NDArray[Any]]:
        """Load a variable whose headers have passed, as one array for each cell."""


@contextmanager
def damage_reported() -> Iterator[None]:
    """Turn the many exceptions that a damaged file draws from the libraries into one."""
    try:
        yield
    except Exception as error:
        cause = str(error)[:120] or type(error).__name__
        raise ValueError(f"the file is damaged or truncated ({cause}); save or copy it again") from error
