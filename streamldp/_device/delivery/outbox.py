"""Reports on their way to the collector, and what became of each.

Once a batch has been tried, neither its reports nor its id change, so the collector counts it once
however often it arrives.
"""

from __future__ import annotations

import json
import logging
import secrets
import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from multiprocessing.util import Finalize
from typing import Any

from streamldp._device.delivery.http import Answer, back_off, request

# Reports made within this time share a request.
_LINGER = 1.0
# Well inside the collector's 1 MiB, and sent within its 10 s on a slow link.
_BATCH_BYTES = 2**17
# About 200,000 reports.
_MOST_BYTES = 2**24
# The collector may forget an id after this, and a report would be far from its own window.
_RETRY_FOR = 600.0
# A batch expires as a whole, so it takes no report much newer than its first.
_OPEN_FOR = 60.0
# A wrong token or protocol is not mended at once, and meanwhile α would be spent for nothing.
_PAUSE = 60.0
# Rides out a restart of the collector, and holds up the end of a program only briefly.
FLUSH_SECONDS = 10.0

_log = logging.getLogger("streamldp")
_encode = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False).encode


@dataclass
class _Batch:
    made: float
    """By the wall clock, since the monotonic one stands still while a device sleeps."""
    body: bytearray = field(default_factory=bytearray)
    id: str = field(default_factory=lambda: secrets.token_hex(16))
    tried: bool = False

    def is_open(self, now: float) -> bool:
        return not self.tried and len(self.body) < _BATCH_BYTES and now - self.made < _OPEN_FOR

    def __len__(self) -> int:
        return self.body.count(b"\n")

    def halves(self) -> list[_Batch]:
        lines = self.body.splitlines(keepends=True)
        parts = lines[: len(lines) // 2], lines[len(lines) // 2 :]
        return [_Batch(self.made, bytearray().join(part)) for part in parts]


class Outbox:
    """Safe across threads. A thread of its own runs while anything is waiting."""

    def __init__(self, url: str, token: str | None):
        self._url = url
        self._headers = {"Content-Type": "text/plain; charset=utf-8"}
        if token is not None:
            self._headers["Authorization"] = f"Bearer {token}"
        self._changed = threading.Condition()
        self._batches: deque[_Batch] = deque()
        self._counts = dict.fromkeys(
            ("accepted", "rejected", "not_chosen", "over_budget", "dropped", "waiting"), 0
        )
        self._said: set[str] = set()
        self._paused_until = 0.0
        self._hurried = False
        self._exit_hook: Finalize | None = None
        """Set while the thread runs."""

    @property
    def counts(self) -> dict[str, int]:
        with self._changed:
            return dict(self._counts)

    def admits(self, count: int) -> bool:
        """Whether so many values are worth their α now. If not, they count as dropped."""
        with self._changed:
            if time.monotonic() < self._paused_until:
                self._drop(count, "The collector refuses them, so none are made for a minute.")
            elif sum(len(batch.body) for batch in self._batches) >= _MOST_BYTES:
                self._drop(count, "The queue is full. Call flush() between large batches.")
            else:
                return True
            return False

    def add(self, reports: Iterable[dict[str, Any]], not_chosen: int, over_budget: int) -> None:
        lines = [f"{_encode(report)}\n".encode() for report in reports]
        now = time.time()
        with self._changed:
            for line in lines:
                if not self._batches or not self._batches[-1].is_open(now):
                    self._batches.append(_Batch(now))
                    self._changed.notify_all()
                self._batches[-1].body += line
            self._counts["waiting"] += len(lines)
            self._counts["not_chosen"] += not_chosen
            self._counts["over_budget"] += over_budget
            if lines and self._exit_hook is None:
                threading.Thread(target=self._send_all, name="streamldp", daemon=True).start()
                # Unlike atexit, this runs in multiprocessing's workers too, and not after a fork.
                self._exit_hook = Finalize(None, self._before_exit, exitpriority=0)

    def flush(self, seconds: float) -> bool:
        """Stop waiting for more reports. A back-off still runs its course."""
        with self._changed:
            self._hurried = bool(self._batches)
            self._changed.notify_all()
            return self._changed.wait_for(lambda: not self._batches, seconds)

    def _before_exit(self) -> None:
        if not self.flush(FLUSH_SECONDS):
            waiting = self.counts["waiting"]
            self._warn(f"The program is ending. Reports not delivered: {waiting:,}.")

    def _send_all(self) -> None:
        failures = 0
        while (batch := self._next_batch()) is not None:
            headers = {**self._headers, "Idempotency-Key": batch.id}
            answer = request(self._url, bytes(batch.body), headers)
            with self._changed:
                failures = 0 if self._settle(batch, answer) else failures + 1
            if failures:
                time.sleep(back_off(failures, answer))

    def _next_batch(self) -> _Batch | None:
        with self._changed:
            while self._batches and time.time() - self._batches[0].made > _RETRY_FOR:
                self._drop(self._remove(), "The collector did not confirm them in ten minutes.")
            if not self._batches:
                if self._exit_hook is not None:
                    self._exit_hook.cancel()
                self._exit_hook = None
                return None
            if not self._batches[0].tried:
                self._changed.wait_for(lambda: self._hurried or len(self._batches) > 1, _LINGER)
            self._batches[0].tried = True
            return self._batches[0]

    def _settle(self, batch: _Batch, answer: Answer) -> bool:
        """Whether the answer is final."""
        receipt = _read_receipt(answer.text, len(batch)) if answer.outcome == "ok" else None
        if receipt is not None:
            rejected, reasons = receipt
            self._counts["accepted"] += self._remove() - rejected
            self._counts["rejected"] += rejected
            for reason in reasons:
                self._warn(f"The collector rejected reports: {reason!r}.")
            if "another protocol" in reasons:
                self._paused_until = time.monotonic() + _PAUSE
        elif answer.outcome == "too large" and len(batch) > 1:
            self._batches.extendleft(reversed(self._batches.popleft().halves()))
        elif answer.outcome in ("too large", "refused"):
            self._paused_until = time.monotonic() + _PAUSE
            self._drop(
                self._remove(), f"Check the address {self._url} and the token: {answer.text}."
            )
        else:
            foreign = answer.outcome == "ok"
            why = "its answer is not a streamldp collector's" if foreign else answer.text
            self._warn(f"Sending to {self._url} failed, and will be tried again: {why}.")
            return False
        return True

    def _remove(self) -> int:
        """Take the first batch out, and give its number of reports."""
        count = len(self._batches.popleft())
        self._counts["waiting"] -= count
        self._hurried &= bool(self._batches)
        self._changed.notify_all()
        return count

    def _drop(self, count: int, why: str) -> None:
        self._counts["dropped"] += count
        self._warn(f"Dropping reports. {why}")

    def _warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            _log.warning("streamldp: %s", message)


def _read_receipt(text: str, sent: int) -> tuple[int, list[str]] | None:
    """How many were rejected, and why. None if another server answered, such as a login page."""
    try:
        receipt = json.loads(text)
        counts = receipt["accepted"], receipt["rejected"]
        if all(type(count) is int and count >= 0 for count in counts) and sum(counts) == sent:
            return counts[1], list(receipt.get("reasons", ()))
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    return None
