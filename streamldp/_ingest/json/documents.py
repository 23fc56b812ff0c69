"""A JSON array of objects, or objects that span lines, as JSON Lines."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from streamldp._core.arrays import Ints
from streamldp._core.errors import StreamLDPError
from streamldp._formats import buffers
from streamldp._formats.blocks import LONGEST_LINE, Block

_DOCUMENT = re.compile(rb'\s*(?:\[\s*(?:\{|\]\s*$)|\{(?:[^{}\r\n]*,)?[ \t]*[\r\n]\s*")')
_TOO_EARLY_TO_TELL = re.compile(rb"\s*(?:[\[{]?\s*|\{[^{}\r\n]*(?:,\s*)?)")
# Comments, or the fence of text that was copied from Markdown.
_PREAMBLE = re.compile(rb"(?:\s*(?://|```)[^\r\n]*)*")
_QUOTE, _OPEN, _CLOSE = b'"{}'
# A tab is space between JSON tokens and is forbidden in a string, just like a line break.
ON_ONE_LINE = bytes.maketrans(b"\r\n", b"\t\t")
_BETWEEN_OBJECTS = b"[], \t\r\n"
# Valid JSON has none of these outside a string.
_JOINT = r"\}[ \t]*(?:\{|,[ \t]*[\r\n])"
_OTHER_ENTRY = re.compile(rb'(?:"(?:[^"\\]|\\.)*"|[^\[\],\s])+')


class DocumentSplitter:
    """Puts each object of a document on one line, and passes any other text through.

    Positions in its output say nothing about the input, so a document can be read only `once`.
    """

    def __init__(self, source: str, once: bool):
        self._source, self._once = source, once
        self.is_document: bool | None = None
        self._held = b""

    def convert(self, chunk: bytes, final: bool) -> bytes:
        if self.is_document is False:
            return chunk
        data, self._held = self._held + chunk, b""
        if self.is_document is None:
            body = _PREAMBLE.sub(b"", data, count=1)
            if not final and len(data) < LONGEST_LINE and _TOO_EARLY_TO_TELL.fullmatch(body):
                self._held = data
                return b""
            # Objects on one line that has no end in sight may outgrow the limit on lines.
            is_endless = self._once and not re.search(rb"[\r\n]", data) and _is_joined(data)
            self.is_document = is_endless or bool(_DOCUMENT.match(body))
            if not self.is_document:
                return data
            data = body
            if not self._once:
                raise StreamLDPError(
                    f"{self._source} is JSON, but not one object to a line, so it cannot be "
                    "followed. Drop --follow, or have it written as JSON Lines."
                )
        return self._lines(data.translate(ON_ONE_LINE), final)

    def _lines(self, data: bytes, final: bool) -> bytes:
        lines, done = [], 0
        starts, ends = _objects(data)
        for start, end in zip(starts.tolist(), ends.tolist(), strict=False):
            if gap := data[done:start].strip(_BETWEEN_OBJECTS):
                lines += _OTHER_ENTRY.findall(gap)  # To be counted as rejected rows.
            lines.append(data[start:end])
            done = end
        self._held = data[done:]
        if len(self._held) > LONGEST_LINE:
            raise StreamLDPError(
                f"{self._source} has a JSON object of over 1 MiB, or is damaged. If the rows are "
                "inside that object, take them out with `jq -c '.NAME[]'`."
            )
        if final:
            if len(starts) > len(ends) or _unescaped(self._held).count(b'"') % 2:
                raise StreamLDPError(
                    f"{self._source} is JSON that is cut short or damaged. Copy it again, or pass "
                    "--encoding if it is not UTF-8."
                )
            lines += _OTHER_ENTRY.findall(self._held)
        return b"\n".join([*lines, b""])


def one_object_to_a_line(block: Block) -> Block:
    """The block with each line of several whole objects cut up. They share its number."""
    if b"\x1e" in block.data:  # It starts each object of a JSON text sequence (RFC 7464).
        block = replace(block, data=block.data.replace(b"\x1e", b" "))
    if not block.has_match(_JOINT):
        return block
    block = block.indexed()
    lines = [[line] for line in block.records().to_pylist()]
    for at in np.flatnonzero(buffers.matching(block.records(), _JOINT)).tolist():
        (line,) = lines[at]
        starts, ends = (places.tolist() for places in _objects(line))
        gaps = (line[end:start] for end, start in zip([0, *ends], [*starts, None], strict=False))
        if ends and len(starts) == len(ends) and not b"".join(gaps).strip(_BETWEEN_OBJECTS):
            lines[at] = [line[start:end] + b"\n" for start, end in zip(starts, ends, strict=True)]
    data = b"".join(text for texts in lines for text in texts)
    return replace(block, data=data, lines=block.lines.repeat(list(map(len, lines))), offsets=None)


def _is_joined(line: bytes) -> bool:
    return line.lstrip().startswith(b"{") and len(_objects(line)[0]) > 1


def _unescaped(data: bytes) -> bytes:
    """As long as `data`, with quotes only where a string starts or ends."""
    return data.replace(b"\\\\", b"__").replace(b'\\"', b"__") if b"\\" in data else data


def _objects(data: bytes) -> tuple[Ints, Ints]:
    """Where the outermost objects start, and where those that are complete end."""
    octets = np.frombuffer(_unescaped(data), np.uint8)
    places = np.flatnonzero((octets == _QUOTE) | (octets == _OPEN) | (octets == _CLOSE))
    is_quote = octets[places] == _QUOTE
    braces = places[~is_quote & (np.cumsum(is_quote) % 2 == 0)]
    opens = octets[braces] == _OPEN
    depth = np.cumsum(np.where(opens, 1, -1))
    # A stray closing brace closes nothing.
    depth -= np.minimum.accumulate(np.minimum(depth, 0))
    before = np.concatenate([[0], depth[:-1]])[: len(depth)]
    return braces[opens & (before == 0)], braces[~opens & (before == 1)] + 1
