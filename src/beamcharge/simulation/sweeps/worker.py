"""Executing one run, so that its result is the same wherever it lands."""

import threading
from collections.abc import Callable

from threadpoolctl import threadpool_limits

from beamcharge.arrays import Floats
from beamcharge.simulation.sweeps.run import SimulationRun

_loading = threading.Lock()  # a Dask worker has several threads


def execute(run: SimulationRun, on_round: Callable[[], None]) -> Floats:
    """Return a run's result."""
    with threadpool_limits(1):  # the same sums in the same order
        return run.execute(on_round)


def execute_in_worker(run: SimulationRun, code_digest: str, on_round: Callable[[], None] = lambda: None) -> Floats:
    """Return a run's result, from the very code that its caller has loaded."""
    with _loading:
        run.load_code(code_digest)
    return execute(run, on_round)
