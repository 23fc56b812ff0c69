"""What the template draws: paths and images on a square that stretches to fit its axes."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamldp._core.arrays import Floats
from streamldp._publish.page.axes import Axis

SIDE = 2_000

# From no mass to the most; lightness falls evenly, so it reads without colour vision.
RAMP = ("#fbfaf0", "#d5ecc2", "#86cdb6", "#3aa0b8", "#2667a6", "#26357e", "#12163f")
_SHADES = 64


class Shape(NamedTuple):
    """An SVG path with its CSS classes."""

    style: str
    path: str


@dataclass
class Chart:
    title: str
    x: Axis
    y: Axis
    style: str = ""
    note: str = ""
    shapes: list[Shape] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)
    image: str = ""
    ramp_end: str = ""

    def line(self, style: str, x: ArrayLike, y: ArrayLike, breaks: Sequence[int] = ()) -> None:
        """A line through the points, lifted before each index in `breaks`."""
        pairs = self._pairs(x, y)
        self._add(style, "".join(f"M{' '.join(pairs[part])}" for part in _parts(breaks)))

    def band(
        self, style: str, x: Floats, lower: Floats, upper: Floats, breaks: Sequence[int] = ()
    ) -> None:
        below, above = self._pairs(x, lower), self._pairs(x, upper)
        outlines = (" ".join(above[part] + below[part][::-1]) for part in _parts(breaks))
        self._add(f"band {style}", "".join(f"M{outline}Z" for outline in outlines))

    def dots(self, style: str, x: ArrayLike, y: ArrayLike) -> None:
        """Empty strokes with round caps, which stay round when the square is stretched."""
        self._add(f"dots {style}", self._each("M%d %dh0", self._across(x), self._down(y)))

    def whiskers(self, style: str, x: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        columns = self._across(x), self._down(lower), self._down(upper)
        self._add(style, self._each("M%d %dV%d", *columns))

    def bars(self, style: str, left: Floats, right: Floats, top: ArrayLike) -> None:
        start = np.minimum(self._across(left), SIDE - 2)
        end = np.maximum(self._across(right), start + 2)
        tops = np.broadcast_to(self._down(top), start.shape)
        self._add(f"bars {style}", self._each(f"M%d {SIDE}V%dH%dV{SIDE}Z", start, tops, end))

    def _add(self, style: str, path: str) -> None:
        if path:
            self.shapes.append(Shape(style, path))

    def _across(self, x: ArrayLike) -> Floats:
        return np.rint(self.x.place(x).clip(0, 1) * SIDE)

    def _down(self, y: ArrayLike) -> Floats:
        return np.rint((1 - self.y.place(y).clip(0, 1)) * SIDE)

    def _pairs(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        return self._each("%d,%d ", self._across(x), self._down(y)).split()

    @staticmethod
    def _each(pattern: str, *columns: Floats) -> str:
        numbers = np.column_stack(columns).astype(np.int64)
        return (pattern * len(numbers)) % tuple(numbers.ravel().tolist())


def _parts(breaks: Sequence[int]) -> Iterator[slice]:
    return map(slice, [0, *breaks], [*breaks, None])


def png_address(shares: Floats) -> str:
    """A data address of a picture of `shares`, from 0 to 1 along RAMP. NaN is see-through."""
    from PIL import Image

    shades = np.where(np.isnan(shares), _SHADES, np.rint(shares.clip(0, 1) * (_SHADES - 1)))
    anchors = np.array([list(bytes.fromhex(colour[1:])) for colour in RAMP])
    along = np.linspace(0, len(RAMP) - 1, _SHADES)
    palette = np.column_stack([np.interp(along, range(len(RAMP)), part) for part in anchors.T])
    image = Image.fromarray(shades.astype(np.uint8))
    image.putpalette(palette.round().astype(np.uint8).tobytes() + bytes(3))
    content = io.BytesIO()
    image.save(content, "PNG", transparency=_SHADES, compress_level=3)
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
