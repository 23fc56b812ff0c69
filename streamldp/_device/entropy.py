"""Cryptographic random bits."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

# (count, unsigned dtype) -> uniform words. Only tests and benchmarks pass another source.
Entropy = Callable[[int, DTypeLike], NDArray[Any]]

# Below this size the operating system is faster than setting up a cipher.
_CIPHER_FROM_BYTES = 16_384


def secure_words(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Uniform unsigned words, read-only.

    Every call takes a new key from the operating system and keeps nothing, so a fork, a thread
    or an unpickled copy has no state to repeat.
    """
    size = count * np.dtype(dtype).itemsize
    return np.frombuffer(os.urandom(size) if size < _CIPHER_FROM_BYTES else _many(size), dtype)


def _many(size: int) -> bytes:
    """AES only stretches the system's randomness faster, so a device can do without it."""
    try:
        from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
    except ImportError:
        return os.urandom(size)
    stream = Cipher(algorithms.AES(os.urandom(32)), modes.CTR(bytes(16))).encryptor()
    return stream.update(bytes(size))
