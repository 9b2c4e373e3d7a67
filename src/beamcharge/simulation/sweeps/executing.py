"""Many runs: on this machine's cores or a Dask cluster, each result stored as soon as it is done."""

import io
import itertools
import multiprocessing
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from beamcharge.arrays import Floats
from beamcharge.errors import InputError
from beamcharge.files.atomic import write_files
from beamcharge.parallel import num_cores
from beamcharge.simulation.sweeps.cluster import on_cluster
from beamcharge.simulation.sweeps.run import SimulationRun
from beamcharge.simulation.sweeps.worker import execute, execute_in_worker

RoundsDone = Callable[[int, int], None]
"""Called with the rounds done so far and the rounds to do."""

Group = TypeVar("Group")

_POLL_S = 0.25

_rounds_done: Any = None  # in a local worker, the counter that it shares with its parent


def results_of(
    groups: Mapping[Group, Sequence[SimulationRun]],
    *,
    store: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: RoundsDone | None = None,
) -> dict[Group, list[Floats]]:
    """Return each run's result, grouped as the runs are. Those already in the folder `store` are not run again."""
    keys = {group: [run.key() for run in own] for group, own in groups.items()}
    runs = {key: run for group in groups for key, run in zip(keys[group], groups[group])}
    stored = {key: _stored(store / f"{key}.npy") for key in runs} if store else {}
    results = {key: result for key, result in stored.items() if result is not None}
    to_do = {key: run for key, run in runs.items() if key not in results}
    total = sum(run.scenario.rounds for run in to_do.values())

    def report(done: int) -> None:
        if progress:
            progress(done, total)

    workers = min(workers or num_cores(), len(to_do))
    if scheduler and to_do:
        finishing = on_cluster(to_do, scheduler, report)
    elif workers > 1:
        finishing = _on_cores(to_do, workers, report)
    else:
        finishing = _here(to_do, report)
    for key, result in finishing:
        results[key] = result
        if store:
            buffer = io.BytesIO()
            np.save(buffer, result)
            write_files({store / f"{key}.npy": buffer.getvalue()})
    return {group: [results[key] for key in own] for group, own in keys.items()}


def _stored(path: Path) -> Floats | None:
    try:
        return np.load(path)
    except (OSError, ValueError, EOFError):
        return None


def _here(to_do: dict[str, SimulationRun], report: Callable[[int], None]) -> Iterator[tuple[str, Floats]]:
    done = itertools.count(1)
    for key, run in to_do.items():
        yield key, execute(run, lambda: report(next(done)))


def _start_worker(counter: Any, cancelled: Any) -> None:
    global _rounds_done
    _rounds_done = counter

    def leave_with_parent() -> None:
        parent = multiprocessing.parent_process()
        while parent and parent.is_alive() and not cancelled.value:
            parent.join(_POLL_S)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _count_round() -> None:
    with _rounds_done.get_lock():
        _rounds_done.value += 1


def _check_importable(run: SimulationRun) -> None:
    """Refuse a class that another process cannot find: one made in a function, or in a notebook."""
    try:
        # A pickle names the module of each class in it, a parameter's too. Workers need a file for __main__.
        is_importable = b"__main__" not in pickle.dumps((run.learner, run.planner))
        is_importable |= hasattr(sys.modules["__main__"], "__file__")
    except (pickle.PicklingError, AttributeError, TypeError):
        is_importable = False
    if not is_importable:
        raise InputError("other processes cannot import your learner or planner: put it in a module, or give workers=1")


def _on_cores(
    to_do: dict[str, SimulationRun], workers: int, report: Callable[[int], None]
) -> Iterator[tuple[str, Floats]]:
    for run in to_do.values():
        _check_importable(run)
    context = multiprocessing.get_context("spawn")
    counter = context.Value("q", 0)
    cancelled = context.Value("b", 0, lock=False)
    with ProcessPoolExecutor(workers, context, _start_worker, (counter, cancelled)) as pool:
        running = {
            pool.submit(execute_in_worker, run, run.code_digest(), _count_round): key for key, run in to_do.items()
        }
        try:
            while running:
                for future in wait(running, timeout=_POLL_S, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
                report(counter.get_obj().value)
        except BrokenProcessPool:
            raise InputError(
                "a worker process died. It may have lacked memory; or your script lacks the guard "
                '`if __name__ == "__main__":`, which more than one worker needs'
            ) from None
        finally:
            cancelled.value = bool(running)
