"""Random numbers for kernels, by SplitMix64 (Steele, Lea and Flood, 2014).

Numba's own generator is hidden state of a thread, and slow to compile. This one is a record that is passed in.
"""

import math

import numpy as np

from beamcharge.arrays import Record, new_record
from beamcharge.compiled import inlined, subroutine

_GENERATOR = np.dtype([("state", "u8")])
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIXER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIXER = np.uint64(0x94D049BB133111EB)


def new_generator(rng: np.random.Generator) -> Record:
    """Return a kernel's generator, seeded from NumPy's."""
    return new_record(_GENERATOR, state=rng.integers(1 << 62))


@subroutine
def uniform(generator: Record) -> float:
    """Return a number from 0 up to 1."""
    generator.state += _STEP
    bits = generator.state
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MIXER
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIXER
    bits ^= bits >> np.uint64(31)
    return np.int64(bits >> np.uint64(11)) / (1 << 53)


@inlined
def below(generator: Record, count: int) -> int:
    """Return a whole number from 0 up to `count`."""
    return int(uniform(generator) * count)


@inlined
def up_to(generator: Record, most: float) -> int:
    """Return a whole number from 1 to `most`, with each order of magnitude equally likely."""
    return int(math.exp(uniform(generator) * math.log(max(most, 1.0) + 1)))


@inlined
def tolerated_loss(generator: Record, heat: float) -> float:
    """Return how much worse a trial may be and still be taken, by Metropolis's rule."""
    return -heat * math.log(1 - uniform(generator))
