"""An open log file, plain or compressed, that is read at any offset."""

from __future__ import annotations

import ctypes
import os
import struct
import weakref
from contextlib import suppress
from stat import S_ISREG

import pyarrow as pa

from streamldp._core.errors import StreamLDPError
from streamldp._formats.encodings import COMPRESSIONS
from streamldp._sums.source import CHUNK_BYTES

# No text starts with this many zero bytes, not even in UTF-32.
_HOLE = bytes(4)
# From <linux/stat.h> and <fcntl.h>.
_AT_EMPTY_PATH, _STATX_BTIME, _STATX_SIZE, _STATX_BTIME_OFFSET = 0x1000, 0x800, 256, 80


class LogFile:
    """Offsets count the bytes of the text, after decompression."""

    def __init__(self, path: str):
        self.path = path
        if not S_ISREG(os.stat(path).st_mode):
            raise StreamLDPError(f"{path} is not a plain file. Pipe it to the input -.")
        self._descriptor = os.open(path, os.O_RDONLY)
        self.close = weakref.finalize(self, os.close, self._descriptor)
        self.inode = self.status().st_ino
        # An inode's number is given out again as soon as its file is deleted.
        self.born = _birth_time(self._descriptor)
        self._stream: pa.NativeFile | None = None
        self._streamed = 0
        self.look_again()

    def look_again(self) -> None:
        """Find how the text is stored, which a truncation may have changed."""
        start = os.pread(self._descriptor, len(_HOLE), 0)
        self.compression = next((n for s, n in COMPRESSIONS.items() if start.startswith(s)), None)
        # A writer that does not append leaves zeros in the place of what was truncated.
        self._text_start = 0
        if self.read(0, len(_HOLE)) == _HOLE:
            while (chunk := self.read(0, CHUNK_BYTES)).startswith(b"\0"):
                self._text_start += len(chunk) - len(chunk.lstrip(b"\0"))

    def status(self) -> os.stat_result:
        return os.fstat(self._descriptor)

    @property
    def modified(self) -> int:
        return self.status().st_mtime_ns

    @property
    def is_deleted(self) -> bool:
        return self.status().st_nlink == 0

    def is_at(self, path: str) -> bool:
        with suppress(FileNotFoundError):
            return os.path.samestat(os.stat(path), self.status())
        return False

    def is_same_as(self, other: LogFile) -> bool:
        return os.path.samestat(other.status(), self.status())

    def length(self) -> int:
        if not self.compression:
            return self.status().st_size - self._text_start
        while self.read(self._streamed - self._text_start, CHUNK_BYTES):
            pass
        return self._streamed - self._text_start

    def read(self, offset: int, size: int) -> bytes:
        offset += self._text_start
        if not self.compression:
            return os.pread(self._descriptor, size, offset)
        try:
            return self._unpack(offset, size)
        except OSError as error:
            raise OSError(error.errno, error.strerror or str(error), self.path) from None

    def _unpack(self, offset: int, size: int) -> bytes:
        if self._stream is None or offset < self._streamed:
            os.lseek(self._descriptor, 0, os.SEEK_SET)
            # Arrow closes what it is given.
            borrowed = open(self._descriptor, "rb", closefd=False)  # noqa: SIM115
            self._stream, self._streamed = pa.CompressedInputStream(borrowed, self.compression), 0
        while skipped := self._stream.read(min(offset - self._streamed, CHUNK_BYTES)):
            self._streamed += len(skipped)
        data: bytes = self._stream.read(size)
        self._streamed += len(data)
        return data


def _birth_time(descriptor: int) -> int | None:
    """In nanoseconds, if the file system keeps it. Python gives it everywhere but on Linux."""
    if (seconds := getattr(os.fstat(descriptor), "st_birthtime", None)) is not None:
        return int(seconds * 10**9)
    statx = getattr(ctypes.CDLL(None), "statx", None)
    answer = ctypes.create_string_buffer(_STATX_SIZE)
    if statx is None or statx(descriptor, b"", _AT_EMPTY_PATH, _STATX_BTIME, answer):
        return None
    if not struct.unpack_from("I", answer)[0] & _STATX_BTIME:
        return None
    seconds, nanoseconds = struct.unpack_from("qI", answer, _STATX_BTIME_OFFSET)
    return int(seconds * 10**9 + nanoseconds)
