"""An open log file, plain or compressed, and the files that rotation may have made of it."""

from __future__ import annotations

import ctypes
import os
import re
import struct
import weakref
from collections.abc import Collection
from contextlib import closing, suppress
from dataclasses import dataclass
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


_COMPRESSED = (".gz", ".zst")
_COMPARED_BYTES = 2**16
# A count or a date, as in events.csv.1 and events.csv-2026-03-01.
_STAMP = r"[._-]\d[\dT:._-]*"
# logrotate adds this to a rotated file that is in its way, as when `compress` is turned on.
_SET_ASIDE = r"(-\d+\.backup)?"
# A lone number below this is a count, and one above it a date or a time.
_LEAST_DATE = 10_000


@dataclass(frozen=True)
class Neighbour:
    path: str
    inode: int
    modified: int
    # events.csv.1.gz is surely a rotated events.csv. events-1.csv may be another program's log.
    is_surely_rotated: bool
    is_named_alike: bool

    @property
    def order(self) -> tuple[int, ...]:
        """Lower for a file that was rotated earlier, going by its name: counts rise with age."""
        stamp = re.search(f"{_STAMP}(?=(\\.[a-z]+)?$)", os.path.basename(self.path))
        numbers = tuple(map(int, re.findall(r"\d+", stamp[0]))) if stamp else ()
        return (-numbers[0],) if len(numbers) == 1 and numbers[0] < _LEAST_DATE else numbers


def neighbours(path: str, inodes: Collection[int]) -> list[Neighbour]:
    """The files that are named like a rotated `path` or have one of `inodes`, oldest first."""
    folder, name = os.path.split(os.path.realpath(path))
    stem, extension = map(re.escape, os.path.splitext(name))
    compressed = f"({'|'.join(map(re.escape, _COMPRESSED))})?"
    sure = re.compile(f"{stem}{extension}{_STAMP}{compressed}{_SET_ASIDE}")
    alike = re.compile(f"{stem}({_STAMP}{extension}|{extension}[.~_-].*){compressed}")
    entries = {}
    for searched in {folder, os.path.realpath(os.path.dirname(path))}:
        with suppress(FileNotFoundError, PermissionError), os.scandir(searched) as listing:
            entries.update({entry.path: entry for entry in listing})
    entries.pop(os.path.join(folder, name), None)
    found = []
    for entry in entries.values():
        is_alike = bool(alike.fullmatch(entry.name))
        if is_alike or entry.inode() in inodes:
            with suppress(FileNotFoundError):
                if entry.is_file(follow_symlinks=False) and not _is_compressed_copy(
                    entry.path, entries
                ):
                    status, is_sure = entry.stat(), bool(sure.fullmatch(entry.name))
                    found.append(
                        Neighbour(entry.path, status.st_ino, status.st_mtime_ns, is_sure, is_alike)
                    )
    return sorted(found, key=lambda neighbour: (neighbour.modified, neighbour.order))


def _is_compressed_copy(path: str, paths: Collection[str]) -> bool:
    """Whether this is a plain file compressed, perhaps in part, and not just its namesake."""
    plain, suffix = os.path.splitext(path)
    if suffix not in _COMPRESSED or plain not in paths:
        return False
    with closing(LogFile(path)) as packed:
        try:
            with closing(LogFile(plain)) as original:
                start = original.read(0, _COMPARED_BYTES)
            unpacked = packed.read(0, _COMPARED_BYTES)
        except FileNotFoundError:
            return False
        except (OSError, StreamLDPError):
            return True
    return not packed.compression or start.startswith(unpacked)
