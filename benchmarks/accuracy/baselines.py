"""The other methods' mean errors by setting. They do not change, so they are kept in .cache/."""

import hashlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.accuracy import oue, square_wave
from benchmarks.accuracy.densities import BINS, CENTRES
from benchmarks.accuracy.errors import Scores, averaged, histogram_errors
from benchmarks.accuracy.settings import RUNS, Setting, summarise
from streamldp._core.arrays import Floats
from streamldp._device.protocol import Protocol
from streamldp._estimate import laplace
from streamldp._estimate.query import Query

SQUARE_WAVE_BINS = (256, 512, 1024)

Results = dict[Setting, Scores]

_OUE_BINS = (4, 8, 16, 32, 64, 128, 256)
_CACHE = Path(".cache/accuracy")


def square_wave_ems(settings: Sequence[Setting], bins: int) -> Results:
    def compute(batch: Sequence[Setting]) -> list[Scores]:
        alpha = batch[0].alpha
        counts = [
            square_wave.histogram(square_wave.randomise(unit, alpha, rng), alpha, bins)
            for setting in batch
            for unit, rng in setting.samples()
        ]
        found = square_wave.estimate(np.array(counts), alpha).reshape(len(batch), RUNS, bins)
        return [
            averaged([histogram_errors(setting.truth, masses) for masses in runs])
            for setting, runs in zip(batch, found, strict=True)
        ]

    return _cached(f"square-wave-{bins}", settings, compute)


def oue_in_hindsight(settings: Sequence[Setting]) -> Results:
    """With each setting's best number of bins, which a user could not know."""

    def best(setting: Setting) -> Scores:
        runs: dict[int, list[Scores]] = {bins: [] for bins in _OUE_BINS}
        for unit, rng in setting.samples():
            finest, _ = np.histogram(unit, _OUE_BINS[-1], (0, 1))
            for bins, scores in runs.items():
                found = oue.frequencies(finest.reshape(bins, -1).sum(axis=1), setting.alpha, rng)
                scores.append(histogram_errors(setting.truth, oue.nearest_distribution(found)))
        return min(map(averaged, runs.values()), key=lambda scores: scores["ise"])

    return _cached("oue", settings, lambda batch: [best(setting) for setting in batch])


def paper_method(settings: Sequence[Setting], to_the_letter: bool) -> Results:
    """The `laplace` mechanism at its default points, joined by straight lines."""

    def run(setting: Setting, unit: Floats, rng: np.random.Generator) -> Scores:
        protocol = Protocol.laplace(
            alpha=setting.alpha, range=(0, 1), paper=to_the_letter, expected_n=setting.n
        )
        points = laplace.estimate(summarise(protocol, unit, rng), Query())["points"]
        heights = np.interp(CENTRES, [p["t"] for p in points], [p["density"] for p in points])
        return histogram_errors(setting.truth, oue.nearest_distribution(heights / BINS))

    def compute(batch: Sequence[Setting]) -> list[Scores]:
        return [averaged([run(each, *sample) for sample in each.samples()]) for each in batch]

    return _cached("paper" if to_the_letter else "laplace", settings, compute)


def _cached(
    method: str, settings: Sequence[Setting], compute: Callable[[Sequence[Setting]], list[Scores]]
) -> Results:
    """`compute` gets the missing settings, one α at a time."""

    def key(setting: Setting) -> str:
        return (
            f"{tuple(setting)} {RUNS} {hashlib.sha256(setting.truth.masses.data).hexdigest()[:8]}"
        )

    path = _CACHE / f"{method}.json"
    known = json.loads(path.read_text()) if path.exists() else {}
    missing = [setting for setting in settings if key(setting) not in known]
    for alpha in sorted({setting.alpha for setting in missing}):
        batch = [setting for setting in missing if setting.alpha == alpha]
        known.update(zip(map(key, batch), compute(batch), strict=True))
        _CACHE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(known))
    return {setting: known[key(setting)] for setting in settings}
