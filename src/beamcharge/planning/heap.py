"""A max-heap on parallel arrays, for kernels."""

from beamcharge.arrays import Floats, Ints
from beamcharge.compiled import kernel


@kernel
def sift_down(keys: Floats, items: Ints, at: int) -> None:
    """Restore the heap after the key at `at` was lowered."""
    key, item, size = keys[at], items[at], len(keys)
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += keys[min(child + 1, size - 1)] > keys[child]
        if keys[child] <= key:
            break
        keys[at], items[at], at = keys[child], items[child], child
    keys[at], items[at] = key, item
