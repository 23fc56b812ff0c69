"""The exact law of the Laplace sampler, from the number of random words behind each outcome."""

import numpy as np


def scripted(*batches):
    """An entropy source that hands out these words, and then zeros."""
    waiting = list(batches)

    def entropy(count, dtype):
        return np.broadcast_to(np.array(waiting.pop(0) if waiting else 0, dtype), count)

    return entropy


def release_law(noise, step):
    """The chance of each released step, from the lowest up, for a signal rounded to `step`."""
    lowest, highest = noise.ends
    one_word = np.diff(noise.thresholds, prepend=0) / 2**63
    again = (2**63 - int(noise.thresholds[-1])) / 2**63
    rounds = (highest - lowest) // len(one_word) + 1
    geometric = np.concatenate([one_word * again**i for i in range(rounds)] + [[again**rounds]])
    sizes = np.arange(len(geometric))
    released = np.clip(np.append(step + sizes, step - 1 - sizes), lowest, highest)
    return np.bincount(released - lowest, np.tile(geometric / 2, 2))


def loss(noise, steps):
    """The largest log-ratio of any outcome's chance between signals rounded to these steps."""
    laws = np.array([release_law(noise, step) for step in steps])
    return float(np.log(laws.max(axis=0) / laws.min(axis=0)).max())
