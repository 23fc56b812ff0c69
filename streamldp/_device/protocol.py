"""The public description that devices and collector share."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Sequence
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from streamldp._core import fields
from streamldp._core.arrays import Floats, Ints
from streamldp._core.errors import StreamLDPError, names_arguments
from streamldp._core.fields import open_text
from streamldp._device.cells import Cells
from streamldp._device.domain import Domain
from streamldp._device.entropy import Entropy, secure_words
from streamldp._device.laplace.bases import Basis
from streamldp._device.laplace.kernels import Kernel
from streamldp._device.laplace.mechanism import Laplace
from streamldp._device.mechanism import Mechanism
from streamldp._device.sampling import Sampling, checked_sampling
from streamldp._device.thresholds import checked_thresholds

REPORT_FORMAT = 1
LONGEST_KEY = 256
DEFAULT_EXPECTED_N = 100_000
DEFAULT_GRANULARITY = 60

_MECHANISMS: dict[str, type[Mechanism]] = {Cells.name: Cells, Laplace.name: Laplace}
_LONGEST_FILE = 4 * 2**20
_LONGEST_GRANULARITY = 86_400
_NAME = re.compile("[^\x00-\x1f\x7f-\x9f\ud800-\udfff]{1,64}")


class Protocol:
    """The public settings that devices and their collector share: how values are randomised.

    Make one with `Protocol.cells`, which suits most uses, or `Protocol.laplace`. Then `save` it,
    and `load` it wherever it is needed. It never changes, and holds nothing private.

    >>> protocol = Protocol.cells(alpha=1, range=(0, 720))
    >>> Protocol.from_json(protocol.to_json()) == protocol
    True
    """

    def __init__(
        self,
        alpha: float,
        domain: Domain,
        mechanism: Mechanism,
        granularity: int,
        name: str | None = None,
        sampling: Sampling | None = None,
    ):
        self._alpha = alpha
        self._domain = domain
        self._mechanism = mechanism
        self._granularity = fields.integer(
            granularity, "The granularity in seconds", 1, _LONGEST_GRANULARITY
        )
        if name is not None and not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise StreamLDPError("--name must be text of 1 to 64 characters, on one line.")
        self._name = name
        self._sampling = sampling
        content = {
            "format": 1,
            "mechanism": mechanism.name,
            "alpha": alpha,
            "range": [domain.low, domain.high],
            "scale": domain.scale,
            "resolution": domain.resolution,
            "granularity": granularity,
            "parameters": mechanism.parameters(),
        }
        # Clients that know only format 1 would ignore these fields, so they must refuse the file.
        if name or self.thresholds or sampling:
            content |= {
                "format": 2,
                "name": name,
                "thresholds": list(self.thresholds),
                "per": sampling and sampling.seconds,
                "one_in": self.one_in,
            }
        canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
        self._fingerprint = hashlib.sha256(canonical.encode()).hexdigest()[:16]
        self._json = json.dumps({**content, "fingerprint": self._fingerprint})

    @classmethod
    @names_arguments
    def cells(
        cls,
        *,
        alpha: float,
        range: Sequence[float],
        expected_n: int = DEFAULT_EXPECTED_N,
        scale: str = "linear",
        resolution: float | None = None,
        granularity: int = DEFAULT_GRANULARITY,
        name: str | None = None,
        thresholds: Sequence[float] | None = None,
        per: str | float | timedelta | None = None,
        one_in: int | None = None,
    ) -> Protocol:
        """A protocol for the whole distribution: its curve, quantiles, mean and shares.

        Args:
            alpha: The most that one report may reveal about one value. Smaller is more private.
            range: The lowest and highest value of interest, from public knowledge. A value outside
                is reported as below or above, as privately as any other.
            expected_n: Roughly how many reports a window will hold. It affects only accuracy.
            scale: "linear", or "log" for positive values that span orders of magnitude.
            resolution: The step to which values are rounded, such as 1 for whole minutes.
            granularity: The step, in seconds, to which devices round report times down.
            name: Part of the fingerprint, so that two measurements may have the same settings.
            thresholds: Up to eight numbers in the range that you will ask about. Some reports then
                tell only between which of them the value lies, which sharpens the shares there.
            per: A period, such as "1d", in which a device makes at most one report.
            one_in: With `per`, a device reports one event in this many. Choose about the most
                events that one person has in a period.

        >>> latency = Protocol.cells(alpha=2, range=(1, 10_000), scale="log", expected_n=50_000)
        >>> latency.mechanism, latency.range
        ('cells', (1.0, 10000.0))
        """
        alpha = checked_alpha(alpha)
        domain = _domain(range, scale, resolution)
        checked = checked_thresholds(() if thresholds is None else thresholds, domain)
        cells = Cells.design(alpha, _checked_n(expected_n), domain).with_thresholds(alpha, checked)
        return cls(alpha, domain, cells, granularity, name, checked_sampling(per, one_in))

    @classmethod
    @names_arguments
    def laplace(
        cls,
        *,
        alpha: float,
        range: Sequence[float],
        at: Sequence[float] | None = None,
        kernel: str | Kernel | None = None,
        basis: str | Basis | None = None,
        tunings: Sequence[float] | None = None,
        paper: bool = False,
        expected_n: int = DEFAULT_EXPECTED_N,
        scale: str = "linear",
        resolution: float | None = None,
        granularity: int = DEFAULT_GRANULARITY,
        name: str | None = None,
        per: str | float | timedelta | None = None,
        one_in: int | None = None,
    ) -> Protocol:
        """A protocol for the density at a few chosen points, by Schluttenhofer and Johannes.

        The arguments that are not listed here are as in `cells`.

        Args:
            at: The points at which to estimate the density.
            kernel: The shape that weighs values near a point: "epanechnikov", "box", "triangular",
                "gaussian", "order4" or a `Kernel`.
            basis: In place of a kernel, "trigonometric", "cosine", "haar" or a `Basis`.
            tunings: The degrees of smoothing to choose among. For a kernel they are bandwidths, in
                the values' units (natural-log units on a log scale), and for a basis dimensions.
            paper: Follow the paper to the letter, which is less accurate.

        >>> Protocol.laplace(alpha=1, range=(0, 720), at=[60, 120], kernel="box").mechanism
        'laplace'
        """
        alpha = checked_alpha(alpha)
        domain = _domain(range, scale, resolution)
        mechanism = Laplace.design(
            alpha,
            domain,
            at=at,
            kernel=kernel,
            basis=basis,
            tunings=tunings,
            paper=paper,
            expected_n=_checked_n(expected_n),
        )
        return cls(alpha, domain, mechanism, granularity, name, checked_sampling(per, one_in))

    @property
    def alpha(self) -> float:
        """The most that one report reveals about one value."""
        return self._alpha

    @property
    def fingerprint(self) -> str:
        """Names this protocol in reports and summaries."""
        return self._fingerprint

    @property
    def mechanism(self) -> str:
        """Either "cells" or "laplace"."""
        return self._mechanism.name

    @property
    def range(self) -> tuple[float, float]:
        """The public bounds within which the distribution is estimated."""
        return self._domain.low, self._domain.high

    @property
    def scale(self) -> str:
        """How the range is spread: "linear" or "log"."""
        return self._domain.scale

    @property
    def resolution(self) -> float | None:
        """The step to which values are rounded, if one was declared."""
        return self._domain.resolution

    @property
    def granularity(self) -> int:
        """The step, in seconds, to which devices round report times down."""
        return self._granularity

    @property
    def name(self) -> str | None:
        """The measurement's name, if one was given."""
        return self._name

    @property
    def thresholds(self) -> tuple[float, ...]:
        """The numbers, ascending, at which some reports are aimed."""
        response = isinstance(self._mechanism, Cells) and self._mechanism.threshold_response
        return response.thresholds if response else ()

    @property
    def per(self) -> str | None:
        """The period, such as "1d", in which a device makes at most one report."""
        return self._sampling.per if self._sampling else None

    @property
    def one_in(self) -> int | None:
        """A device reports one event in this many. None if it reports them all."""
        return self._sampling.one_in if self._sampling else None

    def to_json(self) -> str:
        """The text that `from_json` and the JavaScript client read."""
        return self._json

    @staticmethod
    @names_arguments
    def from_json(text: str) -> Protocol:
        """Parse a protocol, refusing one whose randomisation does not meet its own α."""
        return _parse(text)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file that `load` and the command's `--protocol` read."""
        Path(path).write_text(self._json + "\n", encoding="utf-8")

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Protocol:
        """Read a file written by `save` or `streamldp plan --save`, with `from_json`'s checks."""
        try:
            with open_text(path) as file:
                return Protocol.from_json(file.read(_LONGEST_FILE + 1))
        except OSError as error:
            raise StreamLDPError(
                f"Cannot read the protocol {path}: {error.strerror}. "
                "Write one with `streamldp plan --save FILE`."
            ) from None
        except StreamLDPError as error:
            raise StreamLDPError(f"{path}: {error}") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Protocol) and other._json == self._json

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def __reduce__(self) -> tuple[Any, ...]:
        return Protocol.from_json, (self._json,)

    def __repr__(self) -> str:
        return f"<Protocol {self._fingerprint}: {self._mechanism.name}, alpha={self._alpha:g}>"


# These are functions so that they stay out of the class's public surface.
def domain_of(protocol: Protocol) -> Domain:
    return protocol._domain


def mechanism_of(protocol: Protocol) -> Mechanism:
    return protocol._mechanism


def sampling_of(protocol: Protocol) -> Sampling | None:
    return protocol._sampling


def randomise(protocol: Protocol, values: Floats, entropy: Entropy = secure_words) -> Ints:
    """One report per finite value."""
    return protocol._mechanism.reports(np.asarray(values, np.float64), protocol._domain, entropy)


def checked_alpha(alpha: object) -> float:
    checked = fields.number(alpha, "alpha")
    if checked <= 0:
        raise StreamLDPError("alpha must be above 0. Try --alpha 1; smaller is more private.")
    return checked


def _checked_n(expected_n: object) -> int:
    return fields.integer(
        round(fields.number(expected_n, "The expected n")), "The expected n", 1, 10**15
    )


def _domain(ends: Any, scale: Any, resolution: Any) -> Domain:
    ends = ends.tolist() if isinstance(ends, np.ndarray) else ends
    low, high = fields.sequence(ends, "The range", 2, 2)
    return Domain(low, high, scale, resolution)


def _stored(text: str) -> dict[str, Any]:
    """People edit and pass on these files, so a refusal says what is wrong with one."""
    try:
        stored = json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        cause = f"it is not valid JSON ({place})" if text.strip() else "it is empty"
    except (ValueError, RecursionError):
        cause = "a number in it is too long, or it is nested too deeply"
    else:
        if isinstance(stored, dict) and type(stored.get("format")) is int:
            return fields.parse_object(text, "protocol", 1 if stored["format"] == 1 else 2)
        cause = "it has no format number, such as 1, written without quotes or a point"
    raise StreamLDPError(
        f"This is not a streamldp protocol: {cause}. Pass the file as streamldp wrote it."
    )


# Cached because every summary that crosses a shuffle carries its protocol.
@lru_cache(maxsize=16)
def _parse(text: str) -> Protocol:
    if len(text) > _LONGEST_FILE:
        raise StreamLDPError("This is too large to be a protocol. Pass one that streamldp wrote.")
    stored = _stored(text)
    name = stored.get("mechanism")
    if not isinstance(name, str) or name not in _MECHANISMS:
        raise StreamLDPError("The protocol's mechanism must be cells or laplace.")
    alpha = checked_alpha(stored.get("alpha"))
    domain = _domain(stored.get("range"), stored.get("scale"), stored.get("resolution"))
    parameters = fields.mapping(stored.get("parameters"), "The protocol's parameters")
    mechanism = _MECHANISMS[name].from_parameters(alpha, parameters)
    if thresholds := checked_thresholds(stored.get("thresholds", ()), domain):
        if not isinstance(mechanism, Cells):
            raise StreamLDPError("Only a cells protocol has thresholds.")
        response = fields.mapping(parameters.get("threshold_response"), "The threshold response")
        mechanism = mechanism.with_thresholds(alpha, thresholds, response)
    sampling = checked_sampling(stored.get("per"), stored.get("one_in"))
    protocol = Protocol(
        alpha, domain, mechanism, stored.get("granularity", 0), stored.get("name"), sampling
    )
    written = json.loads(protocol.to_json())
    if protocol.fingerprint != stored.get("fingerprint") or written["format"] != stored["format"]:
        raise StreamLDPError(
            "The protocol does not match its fingerprint, so it was edited. "
            "Write a new one with `streamldp plan --save FILE`."
        )
    return protocol
