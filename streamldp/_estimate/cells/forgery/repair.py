"""Take out of a table that is known to be forged what is most likely false.

Nothing is smoothed. A level loses only what fails a test or exceeds its public share, so a few
forged reports cannot make us erase a real heap.
"""

import math

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.forgery import agreement, totals
from streamldp._estimate.cells.forgery.honest import Honest

# Once forgers are known to be present, this many deviations are reason enough to suspect a
# level's total, and a code or cell within such a level. Elsewhere it takes this share of a limit.
_SUSPECT_LEVEL = 1.5
_SUSPECT_PLACE = 3.5
_SUSPECT_SHARE = 0.7

# Bounds the work that forgers can cause. Whatever is left is shaved.
_MOST_REMOVALS = 64


def repaired(honest: Honest, counts: Floats) -> Floats:
    if tests := agreement.agreement_for(honest, counts.sum()):
        counts = _without_disagreements(honest, tests, counts)
    table = counts.reshape(honest.shape)
    table = _shaved(table, _surpluses(honest, table))
    # The caps rest on the number of honest reports, which the removals before them reveal.
    return np.minimum(table, totals.code_caps(honest, table.sum())[:, np.newaxis]).ravel()


def _without_disagreements(honest: Honest, tests: agreement.Agreement, counts: Floats) -> Floats:
    """Bring codes and cells down to their predictions, the most surprising first."""
    evenly = np.zeros(len(counts))
    for _ in range(_MOST_REMOVALS):
        rest = np.maximum(counts - evenly, 0)
        surprises = tests.surprises(rest)
        test, most = next(tests.failed(rest, surprises, _SUSPECT_SHARE), None), math.inf
        if test is None:
            surpluses = _surpluses(honest, rest.reshape(honest.shape))
            room = np.tile(surpluses.repeat(honest.shape[1]), 2)
            test = int(np.where(room > 0, surprises, 0).argmax())
            most = room[test]
            if not most or surprises[test] < _SUSPECT_PLACE:
                break
        codes = tests.codes(test)
        level = codes.reshape(honest.shape).max(axis=1).repeat(honest.shape[1])
        (each, surprise), (all_over, level_surprise) = (
            tests.excess(c, rest) for c in (codes, level)
        )
        if level_surprise > surprise:
            # The whole level is too full, and digging it all out of one place would leave a hole.
            evenly += all_over * level
        else:
            counts = np.maximum(counts - min(each, most / codes.sum()) * codes, 0)
    return counts


def _surpluses(honest: Honest, table: Floats) -> Floats:
    """What each suspect level holds beyond the share that the other levels imply."""
    held = table.sum(axis=1)
    run, crowding = totals.most_crowded(honest, held)
    trusted = ~(run & (crowding > 1))
    while True:
        due = honest.chances * held[trusted].sum() / honest.chances[trusted].sum()
        suspect = trusted & (held - due > _SUSPECT_LEVEL * np.sqrt(due) + 1)
        if not suspect.any():
            return np.where(trusted, 0, np.maximum(held - due, 0))
        trusted &= ~suspect


def _shaved(table: Floats, surpluses: Floats) -> Floats:
    """Each level less its surplus: first from the top of its fullest codes, then from all.

    Shaving stops a deviation above the level's mean, so that its real signal is not flattened.
    """
    fullest_first = -np.sort(-table, axis=1)
    shaved_codes = np.arange(1, table.shape[1] + 1)
    heights = (fullest_first.cumsum(axis=1) - surpluses[:, np.newaxis]) / shaved_codes
    means = table.mean(axis=1)
    tops = np.maximum(heights.max(axis=1), means + np.sqrt(means))
    shaved = np.minimum(table, tops[:, np.newaxis])
    kept = np.maximum(table.sum(axis=1) - surpluses, 0) / np.maximum(shaved.sum(axis=1), 1e-9)
    return shaved * np.minimum(kept, 1)[:, np.newaxis]
