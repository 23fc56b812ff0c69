"""Made-up streams: each kind of movement, on one shape for tuning and on another that is not."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from benchmarks.streams.stream import Stream, Values
from streamldp._core.arrays import Floats

# Draws n values on about 0 to 100, moved by about this many standard deviations.
Shape = Callable[[Generator, int, float], Floats]

_WINDOWS = 48
_KEYED_WINDOWS = 12
_KEYS = 12
_BETWEEN_JUMPS = 8

# From one that a small window cannot see to one that nobody could miss.
_JUMPS = (0.15, 0.3, 0.5, 0.8, 1.4)


def log_normal(rng: Generator, n: int, move: float) -> Floats:
    return rng.lognormal(np.log(18) + 0.45 * move, 0.45, n)


def two_peaks(rng: Generator, n: int, move: float) -> Floats:
    return np.where(rng.random(n) < 0.65, rng.normal(30, 5, n), rng.normal(55, 9, n)) + 12 * move


def many_zeros(rng: Generator, n: int, move: float) -> Floats:
    return rng.lognormal(np.log(20), 0.5, n) * (rng.normal(size=n) + move > -0.2)


def ratings(rng: Generator, n: int, move: float) -> Floats:
    return np.clip(np.rint(rng.normal(4 + 1.2 * move, 1.2, n)), 1, 5)


def gamma(rng: Generator, n: int, move: float) -> Floats:
    return rng.gamma(2.5, 6 * np.exp(0.55 * move), n)


def slow_tail(rng: Generator, n: int, move: float) -> Floats:
    """Latencies, of which a changing share hit a slow path."""
    slow = rng.random(n) < 0.08 * np.exp(0.8 * move)
    return np.where(slow, rng.normal(65, 8, n), 4 + rng.weibull(1.5, n) * 10 * np.exp(0.2 * move))


def _windows(
    moves: Callable[[Generator], Floats], shape: Shape, n: int, rng: Generator
) -> list[Values]:
    """`moves` gives one for each window, or for each window and key."""
    table = moves(rng)
    if table.ndim == 1:
        return [{None: shape(rng, n, move)} for move in table]
    return [{f"{key:03}": shape(rng, n, move) for key, move in enumerate(row)} for row in table]


def _steady(rng: Generator) -> Floats:
    return np.zeros(_WINDOWS)


def _cycle(rng: Generator) -> Floats:
    return 0.6 * np.sin(2 * np.pi * (np.arange(_WINDOWS) / 24 + rng.random()))


def _drift(rng: Generator) -> Floats:
    return np.linspace(-0.4, 0.4, _WINDOWS)


def _jumps(rng: Generator) -> Floats:
    levels = [-0.3]
    for size in rng.permutation(_JUMPS):
        levels.append(levels[-1] - np.copysign(size, levels[-1]))
    return np.repeat(levels, _BETWEEN_JUMPS)


def _odd_key(rng: Generator) -> Floats:
    moves = np.zeros((_KEYED_WINDOWS, _KEYS))
    moves[:, 0] = rng.choice(_JUMPS[1:]) * rng.choice([-1, 1])
    return moves


def _varied_keys(rng: Generator) -> Floats:
    return rng.normal(0, 0.5, _KEYS) + 0.3 * np.sin(np.arange(_KEYED_WINDOWS) / 2)[:, np.newaxis]


def _unrelated(peaks: int, n: int, rng: Generator) -> list[Values]:
    def window() -> Floats:
        a, b = rng.uniform(1, 8 * peaks, (2, peaks))
        peak = rng.integers(peaks, size=n)
        return 100 * rng.beta(a[peak], b[peak])

    return [{None: window()} for _ in range(_WINDOWS)]


def _after_jump(window: int, key: str | None) -> bool:
    return window > 0 and window % _BETWEEN_JUMPS == 0


def _is_odd(window: int, key: str | None) -> bool:
    return key == "000"


def streams(held_out: bool, sizes: Sequence[int]) -> list[Stream]:
    first, second = (gamma, slow_tail) if held_out else (log_normal, two_peaks)
    cases = [
        *((moves, first) for moves in (_steady, _cycle, _drift, _jumps, _odd_key, _varied_keys)),
        *((moves, second) for moves in (_cycle, _jumps, _odd_key)),
        *([(_jumps, many_zeros)] if held_out else [(_cycle, many_zeros)]),
        *([(_cycle, ratings)] if held_out else [(_jumps, ratings)]),
    ]
    hard = {_jumps: _after_jump, _odd_key: _is_odd}
    found = []
    for n in sizes:
        for moves, shape in cases:
            name = f"{moves.__name__[1:]}, {shape.__name__}, {n}".replace("_", " ")
            ends, step = ((1, 5), 1) if shape is ratings else ((0, 100), None)
            windows = partial(_windows, moves, shape, n)
            found.append(Stream(name, windows, ends, step, hard=hard.get(moves, Stream.hard)))
        peaks = 2 if held_out else 1
        found.append(Stream(f"unrelated, {peaks}, {n}", partial(_unrelated, peaks, n), (0, 100)))
    return found
