"""Tables of forged reports: plain ones, and a search by a forger who knows the defence."""

import itertools
from collections.abc import Iterator

import numpy as np

from benchmarks.forgery.window import HonestWindow, Outcome, answers
from streamldp._core.arrays import Floats

AIMS = 600
CLIMBS = 250


def plain(window: HonestWindow) -> dict[str, list[Floats]]:
    """Each family's attacks."""
    honest, rng = window.honest, window.rng
    levels, positions = honest.shape
    codes = np.eye(levels * positions)
    cells = honest.cell_sums(codes).T
    level = np.arange(len(codes)) // positions
    lies = honest.channel.point_laws(np.append(np.linspace(0, 1, 24), [-1, 2]))
    noise_free = lies * (lies > 1.01 * (honest.chances * honest.noise[-1]).repeat(positions))

    def mixed(parts: Floats) -> Iterator[Floats]:
        for size in rng.choice([2, 3, 5, 10, 30], 100):
            yield rng.dirichlet(np.ones(size)) @ parts[rng.choice(len(parts), size)]

    rare = [level >= first for first in range(levels // 8, levels, 2)]
    families = {
        "false values": lies,
        "one code": codes,
        "one cell": cells,
        "rare levels": [
            *(level == one for one in range(levels // 8, levels)),
            *rare,
        ],
        "mixtures": [*mixed(codes), *mixed(cells)],
        "false heap": noise_free,
        "heap, rare levels": [some * lie for some in rare[::3] for lie in noise_free[::3]],
    }
    return {
        name: [rng.multinomial(window.forgers, s / s.sum()).astype(np.float64) for s in shapes]
        for name, shapes in families.items()
    }


def searched(window: HonestWindow) -> dict[tuple[int, bool], float]:
    """The largest move found of each of the three figures, by whether it went unwarned.

    The forger sees the honest counts and can run the estimator. They start from attacks that put
    reports where they count most while staying just under the tests, and then climb.
    """
    best: dict[tuple[int, bool], tuple[float, Floats]] = {}

    def note(forged: Floats, outcome: Outcome) -> None:
        for figure, silent in itertools.product(range(3), {False, outcome.least_share == 0}):
            if outcome.moves[figure] >= best.get((figure, silent), (0,))[0]:
                best[figure, silent] = outcome.moves[figure], forged

    for forged in itertools.islice(_aimed(window), AIMS):
        note(forged, window.attacked(forged))
    for _, goal in itertools.product(range(CLIMBS), list(best)):
        forged = _varied(window, best[goal][1])
        note(forged, window.attacked(forged))
    return {goal: move for goal, (move, _) in best.items()}


def _aimed(window: HonestWindow) -> Iterator[Floats]:
    honest, rng = window.honest, window.rng
    levels, positions = honest.shape
    step = np.sqrt(window.counts + 1)
    slopes = np.array(
        [answers(window.protocol, window.counts + one) - window.clean for one in np.diag(step)]
    ).T / step  # fmt: skip
    while True:
        if rng.random() < 0.5:  # Follow the estimator's slope for one figure.
            figure = rng.choice([int(rng.integers(len(slopes) - 2)), -2, -1])
            worth = slopes[figure] * rng.choice([-1, 1])
        else:  # Or imitate a heap, which a smooth fit has no slope for.
            heap = honest.channel.law_of(rng.uniform(-0.05, 1.05, 1)).reshape(honest.shape)
            heap = np.fft.irfft(np.fft.rfft(heap)[:, :2] * [0, 1], positions)
            leaning = np.arange(1, levels + 1) ** rng.uniform(-1, 1.5) / honest.chances
            worth = (heap * leaning[:, np.newaxis]).ravel()
        in_code = step * rng.choice([0.5, 1, 2, 3, 4, 6, 100])
        in_level = np.sqrt(window.counts.reshape(honest.shape).sum(1)) * rng.uniform(0, 4)
        in_level += window.forgers * honest.chances * rng.choice([0, 1, 1, 1000])
        forged, left = np.zeros(len(step)), float(window.forgers)
        for code in np.argsort(-worth)[: np.count_nonzero(worth > 0)]:
            forged[code] = np.floor(min(in_code[code], in_level[code // positions], left))
            in_level[code // positions] -= forged[code]
            left -= forged[code]
        yield forged


def _varied(window: HonestWindow, forged: Floats) -> Floats:
    """Some of the reports, and any that were spare, moved to the codes in use or to a new one."""
    rng = window.rng
    taken = rng.binomial(forged.astype(np.int64), rng.random(len(forged)) ** rng.choice([4, 30]))
    kept = forged - taken
    targets = forged * rng.random(len(forged)) ** 4
    targets[rng.integers(len(forged))] += targets.sum() * rng.random() ** 2 + 1e-9
    spare = rng.integers(taken.sum(), window.forgers - kept.sum(), endpoint=True)
    return kept + rng.multinomial(spare, targets / targets.sum())
