"""The prize on orienteering rounds, beside PyVRP's and that of a long run of a plain search."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from beamcharge.parallel import in_parallel
from benchmarks.seeds import FIRST
from testbed.orienteering import (
    distances,
    instance,
    instances,
    our_prize,
    ruin_and_recreate,
)

LONG_RUN = 25_000  # iterations, twice over


def long_run_prize(problem):
    distance = distances(problem.xy)
    runs = in_parallel(lambda seed: ruin_and_recreate(distance, problem.prize, problem.length, LONG_RUN, seed), (1, 2))
    return max(prize for prize, _ in runs)


def pyvrp_prize(problem, seconds, seed=0):
    import pyvrp

    millimetres = np.ceil(1000 * distances(problem.xy)).astype(np.int64)
    model = pyvrp.Model()
    locations = [model.add_location(x, y) for x, y in problem.xy]
    model.add_depot(locations[0])
    model.add_vehicle_type(1, max_distance=int(1000 * problem.length))
    # A mean prize is worth a few mean legs, which suits its penalties best of the scales that were tried.
    scale = 10 * 1000 * problem.length / problem.prize.sum()
    for location, prize in zip(locations[1:], problem.prize[1:]):
        model.add_client(location, prize=round(scale * prize), required=False)
    for i, start in enumerate(locations):
        for j, end in enumerate(locations):
            model.add_edge(start, end, millimetres[i, j])
    result = model.solve(pyvrp.stop.MaxRuntime(seconds), seed=seed, display=False)
    return (problem.prize.sum() - result.best.uncollected_prizes() / scale) * result.is_feasible()


def orienteering():
    shares = {"beamcharge": [], "PyVRP on the same cores for the same time": [], "a long plain search": []}
    times_s = []
    our_prize(instance(20, "even", "equal"))  # so that no compiling is timed
    for problem in instances(FIRST):
        began = time.perf_counter()
        ours = our_prize(problem)
        times_s.append(time.perf_counter() - began)
        # Our search runs two chains at once, so PyVRP gets two processes, and the better result.
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            theirs = max(pool.map(partial(pyvrp_prize, problem, times_s[-1]), range(2)))
        prizes = (ours, theirs, long_run_prize(problem))
        for own, prize in zip(shares.values(), prizes):
            own.append(100 * prize / max(prizes))
    for name, own in shares.items():
        yield f"Orienteering, {name}", f"{np.mean(own):.1f} % of the best found on average, {min(own):.1f} % at worst"
    yield "Orienteering, our time", f"{min(times_s):.1f} to {max(times_s):.1f} s"
