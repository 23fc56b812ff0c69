"""A sheet's cells, and the limits that keep a small file from filling the memory."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any
from zipfile import ZipFile

from streamldp._core.errors import StreamLDPError

# The most in one cell, and in a whole workbook that is packed more tightly than `_MOST_RATIO`.
_MOST_BYTES = 2**25
# As in Apache POI. Sheets of real data unpack to 5 to 40 times their size.
_MOST_RATIO = 100
# A table of more cells than this must have one in `_MOST_SPARSE` filled. Each takes 32 bytes.
_MOST_CELLS, _MOST_SPARSE = 2**22, 20
_READ_BYTES = 2**20


@dataclass(frozen=True, repr=False)
class Sheet:
    # Each row's number from 0, rising, and its cells. All rows are as wide, and "" is empty.
    rows: Iterable[tuple[int, list[Any]]]
    height: int
    # For each merged cell: its first and last row, and its place in the rows' lists.
    merged: list[tuple[int, int, int]]


def packed_columns(filled: Collection[int]) -> dict[int, int]:
    """New places for the filled columns, with one empty column for each gap between them."""
    places: dict[int, int] = {}
    place = -2
    for column in sorted(filled):
        places[column] = place = place + (1 if column - 1 in places else 2)
    return places


def check_spread(path: str, height: int, width: int, filled: int) -> None:
    if height * width > max(_MOST_CELLS, _MOST_SPARSE * filled):
        raise StreamLDPError(
            f"{path} has a sheet whose filled rows and columns span {height * width:,} cells. The "
            f"limit is {_MOST_CELLS:,}, unless one in {_MOST_SPARSE} is filled. Copy the table to "
            "a workbook of its own, or save it as CSV."
        )


def check_size(path: str, archive: ZipFile) -> None:
    size = sum(member.file_size for member in archive.infolist())
    packed = sum(member.compress_size for member in archive.infolist())
    if size > max(_MOST_BYTES, _MOST_RATIO * packed):
        raise StreamLDPError(
            f"{path} unpacks to {size >> 20:,} MiB, perhaps for one huge cell. The limit is "
            f"{_MOST_BYTES >> 20} MiB, or {_MOST_RATIO} times its size. Save the table as CSV."
        )


def xml_chunks(path: str, archive: ZipFile, member: str) -> Iterator[bytes]:
    """The member's text, cut only between tags."""
    held = b""
    with archive.open(member) as file:
        while chunk := file.read(_READ_BYTES):
            text, opening, rest = (held + chunk).rpartition(b"<")
            held = opening + rest
            if len(held) > _MOST_BYTES:
                raise StreamLDPError(
                    f"{path} has a cell over the limit of {_MOST_BYTES >> 20} MiB. Delete it, or "
                    "save the table as CSV."
                )
            yield text
    yield held
