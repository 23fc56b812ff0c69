"""Writes lines to a stream, within its width, its colours and its encoding."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TextIO

import numpy as np
from rich.console import Console
from rich.style import Style
from rich.text import Text

from streamldp._core.arrays import Floats
from streamldp._publish.compact import Grid

BOLD, DIM = Style(bold=True), Style(dim=True)
SHAPE, FLAG = Style(color="cyan"), Style(color="yellow")
STATUS_STYLES = {
    "met": Style(color="green"),
    "unsure": DIM,
    "missed": Style(color="red", bold=True),
}

# A pipe has no width of its own, and long lines of prose are hard to read.
_NARROWEST, _USUAL, _WIDEST = 80, 100, 140
_BLOCKS, _ASCII_BLOCKS = "▁▂▃▄▅▆▇█", "_.:-=+*#"
_SAMPLES_PER_BLOCK = 16
_ASCII_SPELLINGS = {"α": "alpha", "ε": "epsilon", "δ": "delta", "≤": "<=", "≥": ">="}
_ASCII_SPELLINGS |= {"×": "x", "–": "-", "’": "'"}


class Screen:
    def __init__(self, stream: TextIO):
        self._stream = stream
        self._encoding = getattr(stream, "encoding", None) or "utf-8"
        self._blocks = _BLOCKS if self._can_encode(_BLOCKS) else _ASCII_BLOCKS
        self.width = _USUAL
        self._coloured = False
        self._console = console = Console(file=stream)
        if stream.isatty():
            self.width = min(max(console.width, _NARROWEST), _WIDEST)
            self._coloured = not (
                console.no_color or console.legacy_windows or console.color_system is None
            )

    def write(self, lines: Iterable[str]) -> None:
        self._stream.write(self.encodable("".join(line + "\n" for line in lines)))

    def flush(self) -> None:
        self._stream.flush()

    def styled(self, text: str, style: Style) -> str:
        return style.render(text) if self._coloured else text

    def wrapped(self, text: str, first: str = "", later: str = "") -> list[str]:
        """The first line is indented by `first`, and the others by `later`."""
        # Unlike textwrap, rich knows that some characters take two columns.
        lines = Text(self.encodable(text)).wrap(self._console, min(self.width, _USUAL) - len(later))
        return [
            (later if at else first) + line.plain.rstrip() for at, line in enumerate(lines) if line
        ]

    def bar(self, length: float) -> str:
        return self._blocks[-1] * round(length)

    def sparks(self, grid: Grid, rows: Sequence[Floats], width: int) -> list[str]:
        """Each row of heights in `width` characters, all on one scale."""
        if not width or grid.kind not in ("curve", "steps"):
            return [""] * len(rows)
        repeats = width // len(grid.t) if grid.kind == "steps" else 0
        if repeats:
            heights = np.array(rows)
        else:
            unit = grid.domain.to_unit(grid.t)
            places = np.linspace(unit[0], unit[-1], width * _SAMPLES_PER_BLOCK).reshape(width, -1)
            heights = np.array([np.interp(places, unit, row).mean(axis=1) for row in rows])
        levels = np.rint(heights / (heights.max() or 1) * (len(self._blocks) - 1)).astype(int)
        bars = [block * (repeats - 1) + " " if repeats > 1 else block for block in self._blocks]
        return ["".join(bars[level] for level in row).ljust(width) for row in levels.tolist()]

    def encodable(self, text: str) -> str:
        if self._can_encode(text):
            return text
        text = "".join(c if self._can_encode(c) else _ASCII_SPELLINGS.get(c, c) for c in text)
        return text.encode(self._encoding, "backslashreplace").decode(self._encoding)

    def _can_encode(self, text: str) -> bool:
        try:
            text.encode(self._encoding)
        except UnicodeError:
            return False
        return True
