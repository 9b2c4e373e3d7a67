"""The seeds that figures are published from, and trials over them on all cores."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

FIRST = 9000  # Nothing is tuned or debugged from here on. If that should happen, move this on, and run all again.


def unseen(count):
    return range(FIRST, FIRST + count)


def over_seeds(seeds, trial, **options):
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(partial(trial, **options), seeds))
