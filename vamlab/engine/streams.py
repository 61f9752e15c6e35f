"""Random numbers inside compiled loops: SplitMix64, with a stream per system and purpose.

Separate streams keep a system's draws the same when a policy or the fleet's size changes, which
is what common random numbers need. NumPy's generators cannot be split inside a kernel.
"""

import math
from typing import Any

import numpy as np

from vamlab.compiled import Floats, inlined_kernel
from vamlab.errors import require_count

Seed = int | np.random.SeedSequence | None
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def sequence(seed: Seed) -> np.random.SeedSequence:
    """Return the seed as a SeedSequence; None draws fresh entropy."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    return np.random.SeedSequence(None if seed is None else require_count("seed", seed, 0))


def child(seed: np.random.SeedSequence, *path: int) -> np.random.SeedSequence:
    """The descendant of a seed at `path`; unlike `spawn`, asking twice gives the same one."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *path))


def key_of(seed: np.random.SeedSequence) -> int:
    """The key from which a kernel derives its streams."""
    return int(seed.generate_state(1, np.uint64)[0]) >> 1


def log_gamma_draws(variances: Floats, random: np.random.Generator) -> Floats:
    """The logarithms of gamma multipliers of mean 1. With no variance, nothing is drawn."""
    if not variances.any():
        return np.zeros(len(variances))
    shapes = 1 / np.maximum(variances, 1e-30)
    return np.log(random.gamma(shapes, 1 / shapes).clip(1e-100))


@inlined_kernel
def substream(key: Any, index: int) -> Any:
    """The `index`-th output of the generator `key`, itself usable as a key."""
    bits = np.uint64(key) + np.uint64(index + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@inlined_kernel
def uniform(key: Any, index: int) -> float:
    """The stream's `index`-th draw, strictly between 0 and 1."""
    return (float(substream(key, index) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined_kernel
def exponential(key: Any, index: int) -> float:
    """The stream's `index`-th draw, as a standard exponential."""
    return -math.log(uniform(key, index))
