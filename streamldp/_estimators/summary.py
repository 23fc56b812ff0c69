"""The running sums from which every estimate follows."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from streamldp._core import fields
from streamldp._core.arrays import Ints
from streamldp._core.errors import StreamLDPError
from streamldp._estimators import sparse
from streamldp._mechanisms.protocol import Protocol

FORMAT = 1


class Summary:
    """Integer sums of one protocol's reports. Immutable; summaries add exactly, in any order.

    Under `laplace` they are n, ΣZ and ΣZ² per point and tuning parameter. Under `cells` they
    are the counts of each possible report, from which those sums follow.
    """

    def __init__(self, protocol: Protocol):
        """An empty summary."""
        self._protocol = protocol
        # Sparse, because a quiet window or a rare key fills little of its table.
        self._entries = sparse.EMPTY

    @classmethod
    def _of_entries(cls, protocol: Protocol, entries: sparse.Sparse) -> Summary:
        summary = cls(protocol)
        summary._entries = entries
        return summary

    @classmethod
    def _of_reports(cls, protocol: Protocol, reports: Ints) -> Summary:
        mechanism = protocol._mechanism
        return cls._of_entries(protocol, sparse.collect(*mechanism.terms(reports), mechanism.size))

    @classmethod
    def _total(cls, protocol: Protocol, summaries: Iterable[Summary]) -> Summary:
        vectors = []
        for summary in summaries:
            if summary._protocol != protocol:
                raise StreamLDPError(
                    f"Sums of protocols {protocol.fingerprint} and "
                    f"{summary._protocol.fingerprint} cannot be merged. Use a single protocol."
                )
            vectors.append(summary._entries)
        if len(vectors) < 2:
            return cls._of_entries(protocol, vectors[0] if vectors else sparse.EMPTY)
        return cls._of_entries(protocol, sparse.add(vectors, protocol._mechanism.size))

    @property
    def protocol(self) -> Protocol:
        return self._protocol

    @property
    def n(self) -> int:
        """The number of reports."""
        return self._protocol._mechanism.count(self._sums())

    def to_json(self) -> str:
        """One line that holds the protocol too. `streamldp merge` reads files of such lines."""
        return self._line()

    @staticmethod
    def from_json(text: str) -> Summary:
        return Summary._parse_line(text)[0]

    def _line(self, **labels: Any) -> str:
        protocol = json.loads(self._protocol.to_json())
        stored = {"format": FORMAT, **labels, "protocol": protocol, **self._to_dict()}
        return json.dumps(stored, separators=(",", ":"))

    @staticmethod
    def _parse_line(text: str) -> tuple[Summary, dict[str, Any]]:
        stored = fields.parse_object(text, "summary", FORMAT)
        if "sums" not in stored:
            raise StreamLDPError("This is not a summary. Pass the summaries.jsonl of --out.")
        protocol = Protocol.from_json(json.dumps(stored.get("protocol")))
        return Summary._from_dict(protocol, stored), stored

    def _sums(self) -> Ints:
        """The mechanism's `size` sums, dense."""
        index, totals = self._entries
        sums = np.zeros(self._protocol._mechanism.size, np.int64)
        sums[index] = totals
        return sums

    def _to_dict(self) -> dict[str, Any]:
        index, totals = self._entries
        return {"index": index.tolist(), "sums": totals.tolist()}

    @classmethod
    def _from_dict(cls, protocol: Protocol, stored: Mapping[str, Any]) -> Summary:
        size = protocol._mechanism.size
        index = fields.sequence(stored.get("index"), "A summary's index", 0, size)
        totals = fields.sequence(stored.get("sums"), "A summary's sums", len(index), len(index))
        positions = [fields.integer(i, "A summary's index", 0, size - 1) for i in index]
        weights = [fields.integer(w, "A summary's sum", -(2**62), 2**62) for w in totals]
        entries = sparse.collect(np.array(positions, np.int64), np.array(weights, np.int64), size)
        return cls._of_entries(protocol, entries)

    def __add__(self, other: Summary) -> Summary:
        if not isinstance(other, Summary):
            return NotImplemented
        return Summary._total(self._protocol, (self, other))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Summary)
            and other._protocol == self._protocol
            and all(map(np.array_equal, self._entries, other._entries))
        )

    def __repr__(self) -> str:
        return f"<Summary of {self.n:,} reports under protocol {self._protocol.fingerprint}>"
