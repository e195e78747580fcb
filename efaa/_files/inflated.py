"""A compressed part of a file, read as if it were a file of its own."""

import io
import zlib
from typing import IO, Any

_BLOCK = 2**16


class Inflated(io.RawIOBase):
    """The bytes that zlib packed into ``span`` of a file. It holds one block at a time, however far it seeks."""

    def __init__(self, file: IO[bytes], span: range) -> None:
        self._file, self._span = file, span
        self._rewind()

    def _rewind(self) -> None:
        self._inflater, self._unread, self._position = zlib.decompressobj(), self._span, 0

    @property
    def checked(self) -> bool:
        """Whether the checksum has been reached, and found right."""
        return self._inflater.eof

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not (data or self._inflater.eof):
            packed = self._inflater.unconsumed_tail or self._more()
            data = self._inflater.decompress(packed, len(buffer))
            if not packed:
                break
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def _more(self) -> bytes:
        block, self._unread = self._unread[:4096], self._unread[4096:]
        self._file.seek(block.start)
        return self._file.read(len(block))

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        target = offset + self._position if whence == io.SEEK_CUR else offset
        if target < self._position:
            self._rewind()
        while self._position < target and self.read(min(target - self._position, _BLOCK)):
            pass
        return self._position
