"""The running sums from which every estimate follows."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from streamldp._core import fields
from streamldp._core.arrays import Floats, Ints
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol, mechanism_of
from streamldp._sums import sparse

FORMAT = 1
# Two such sums still add up in 64 bits.
LARGEST_SUM = 2**62


class Summary:
    """The sums of one protocol's reports, from which every estimate follows.

    A summary never changes, and summaries add exactly, in any order. Under `cells` the sums count
    each possible report. Under `laplace` they are n, ΣZ and ΣZ² for each point and tuning.
    `summarise` makes one from reports.

    Args:
        protocol: Makes an empty summary, to add others to.

    >>> from streamldp import Client, summarise
    >>> protocol = Protocol.cells(alpha=1, range=(0, 100))
    >>> monday, _ = summarise(Client(protocol).privatise_many([12, 40, 71]), protocol)
    >>> (Summary(protocol) + monday + Summary.from_json(monday.to_json())).n
    6
    """

    def __init__(self, protocol: Protocol):
        self._protocol = protocol
        # Sparse, because a quiet window or a rare key fills little of its table.
        self._entries = sparse.EMPTY

    @property
    def protocol(self) -> Protocol:
        """The one under which the reports were made."""
        return self._protocol

    @property
    def n(self) -> int:
        """The number of reports."""
        if self._protocol.mechanism == "cells":
            return int(self._entries[1].sum(dtype=np.int64))
        return mechanism_of(self._protocol).count(self.sums)

    @property
    def sums(self) -> Ints:
        """A new array of the sums. Under `cells`, entry z counts the reports whose code is z."""
        index, totals = self._entries
        sums = np.zeros(mechanism_of(self._protocol).size, np.int64)
        sums[index] = totals
        return sums

    def to_json(self) -> str:
        """One line that holds the protocol too. `streamldp merge` reads files of such lines."""
        return labelled_line(self)

    @staticmethod
    def from_json(text: str) -> Summary:
        """The summary that `to_json` wrote, or a line of a saved summaries.jsonl."""
        return parse_summary_line(text)[0]

    def __add__(self, other: Summary) -> Summary:
        if not isinstance(other, Summary):
            return NotImplemented
        return total_of(self._protocol, (self, other))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Summary)
            and other._protocol == self._protocol
            and all(map(np.array_equal, self._entries, other._entries))
        )

    def __repr__(self) -> str:
        return f"<Summary of {self.n:,} reports under protocol {self._protocol.fingerprint}>"


def summary_of_entries(protocol: Protocol, entries: sparse.Sparse) -> Summary:
    summary = Summary(protocol)
    summary._entries = entries
    return summary


def summary_of_reports(protocol: Protocol, reports: Ints) -> Summary:
    mechanism = mechanism_of(protocol)
    return summary_of_entries(protocol, sparse.collect(*mechanism.terms(reports), mechanism.size))


def entries_of(summary: Summary) -> sparse.Sparse:
    return summary._entries


def require_protocol(protocol: Protocol, other: Protocol) -> None:
    if other is not protocol and other != protocol:
        raise StreamLDPError(
            f"Sums of protocols {protocol.fingerprint} and {other.fingerprint} cannot be merged. "
            "Use a single protocol."
        )


def total_of(protocol: Protocol, summaries: Iterable[Summary]) -> Summary:
    vectors = []
    for summary in summaries:
        require_protocol(protocol, summary.protocol)
        vectors.append(summary._entries)
    if len(vectors) < 2:
        return summary_of_entries(protocol, vectors[0] if vectors else sparse.EMPTY)
    return summary_of_entries(protocol, sparse.add(vectors, mechanism_of(protocol).size))


def tables_of(summaries: Sequence[Summary]) -> Floats:
    """The sums of one protocol's summaries, a row for each."""
    size = mechanism_of(summaries[0].protocol).size
    indices, totals = zip(*(summary._entries for summary in summaries), strict=True)
    rows = np.repeat(np.arange(len(summaries)) * size, [len(index) for index in indices])
    tables = np.zeros(len(summaries) * size)
    tables[rows + np.concatenate(indices)] = np.concatenate(totals)
    return tables.reshape(-1, size)


def labelled_line(summary: Summary, **labels: Any) -> str:
    head = json.dumps({"format": FORMAT, **labels}, separators=(",", ":"))
    index, totals = summary._entries
    sums = orjson.dumps({"index": index, "sums": totals}, option=orjson.OPT_SERIALIZE_NUMPY)
    return f'{head[:-1]},"protocol":{_compact(summary.protocol)},{sums[1:].decode()}'


@lru_cache(maxsize=16)
def _compact(protocol: Protocol) -> str:
    return json.dumps(json.loads(protocol.to_json()), separators=(",", ":"))


def parse_summary_line(text: str) -> tuple[Summary, dict[str, Any]]:
    """The summary, and the whole stored object with its labels."""
    stored = fields.parse_object(text, "summary", FORMAT)
    if "sums" not in stored:
        raise StreamLDPError("This is not a summary. Pass the summaries.jsonl of --out.")
    protocol = Protocol.from_json(json.dumps(stored.get("protocol")))
    return summary_from_dict(protocol, stored), stored


def summary_to_dict(summary: Summary) -> dict[str, Any]:
    index, totals = summary._entries
    return {"index": index.tolist(), "sums": totals.tolist()}


def summary_from_dict(protocol: Protocol, stored: Mapping[str, Any]) -> Summary:
    size = mechanism_of(protocol).size
    index = fields.sequence(stored.get("index"), "A summary's index", 0, size)
    totals = fields.sequence(stored.get("sums"), "A summary's sums", len(index), len(index))
    positions = [fields.integer(i, "A summary's index", 0, size - 1) for i in index]
    weights = [fields.integer(w, "A summary's sum", -LARGEST_SUM, LARGEST_SUM) for w in totals]
    entries = sparse.collect(np.array(positions, np.int64), np.array(weights, np.int64), size)
    return summary_of_entries(protocol, entries)
