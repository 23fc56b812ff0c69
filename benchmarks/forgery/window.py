"""One honest window of flights' air times, and how far forged reports move its estimates."""

from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pyarrow.csv

from streamldp import Protocol
from streamldp._core.arrays import Floats
from streamldp._device.protocol import domain_of
from streamldp._estimate.cells import channel_for
from streamldp._estimate.cells.forgery import screen
from streamldp._estimate.cells.forgery.honest import honest_of
from streamldp._estimate.cells.record import findings
from streamldp._estimate.query import Query

N = 100_000
RANGE = (0, 720)
QUERY = Query(quantiles=(0.5, 0.99))


def air_times() -> Floats:
    """Spread over their minute, as `--resolution 1` would."""
    flights = pyarrow.csv.read_csv(str(files("streamldp") / "_data" / "flights.csv.gz"))
    rng = np.random.default_rng(0)
    return rng.choice(flights["air_time"].drop_null().to_numpy(), N) + rng.uniform(-0.5, 0.5, N)


def answers(protocol: Protocol, counts: Floats) -> Floats:
    """The curve, then the median and p99."""
    found = findings(domain_of(protocol), channel_for(protocol), counts, QUERY)
    return np.array(
        [p["density"] for p in found["points"]] + [q["value"] for q in found["quantiles"]]
    )


class Outcome(NamedTuple):
    moves: Floats
    """Of the curve, as a share of its peak, and of the median and p99, in minutes."""
    least_share: float


class HonestWindow:
    """With room for `share` of its N reports to be forged."""

    def __init__(self, alpha: float, share: float, seed: int):
        self.protocol = Protocol.cells(alpha=alpha, range=RANGE, expected_n=N)
        self._channel = channel_for(self.protocol)
        self.honest = honest_of(self._channel.cells)
        self.forgers = round(share * N)
        self.law = self._channel.law_of(air_times() / RANGE[1])
        self.rng = np.random.default_rng(seed)
        self.counts = self.redrawn()
        self.clean = answers(self.protocol, self.counts)

    def redrawn(self) -> Floats:
        return self.rng.multinomial(N - self.forgers, self.law).astype(np.float64)

    def attacked(self, forged: Floats, defended: bool = True) -> Outcome:
        counts = self.counts + forged
        (cleaned,), (share,) = screen(self._channel, counts[np.newaxis])
        moves = np.abs(answers(self.protocol, cleaned if defended else counts) - self.clean)
        return Outcome(np.array([moves[:-2].max() / self.clean[:-2].max(), *moves[-2:]]), share)
