import multiprocessing
import pickle
import sys

import numpy as np
import pytest

from streamldp import Protocol
from streamldp._device.entropy import secure_words
from streamldp._device.protocol import randomise

PROTOCOLS = [
    Protocol.cells(alpha=1, range=(0, 1)),
    Protocol.laplace(alpha=1, range=(0, 1), at=[0.5]),
]


@pytest.mark.parametrize("count", [2_000, 200_000], ids=["few", "many"])
@pytest.mark.parametrize("has_cipher", [True, False])
def test_every_bit_is_fair(count, has_cipher, monkeypatch):
    if not has_cipher:
        monkeypatch.setitem(sys.modules, "cryptography.hazmat.primitives.ciphers", None)
    bits = np.unpackbits(secure_words(count, np.uint32).view(np.uint8)).reshape(count, 32)
    # Hoeffding: each of 32 means strays this far with probability under 1e-9.
    assert np.abs(bits.mean(axis=0) - 0.5).max() < np.sqrt(np.log(2e9) / (2 * count))


def noise(pickled, count):
    return randomise(pickle.loads(pickled), np.full(count, 0.5)).tobytes()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("protocol", PROTOCOLS, ids=repr)
@pytest.mark.parametrize("count", [200, 50_000])
def test_forks_and_unpickled_copies_never_repeat_noise(protocol, count):
    # No report has probability over 1/8, so two honest draws agree with probability under 8^-200.
    task = pickle.dumps(protocol), count
    draws = [noise(*task)]
    with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
        draws += pool.starmap(noise, [task] * 4, chunksize=1)
    draws.append(noise(*task))
    assert len(set(draws)) == len(draws)
