"""Many runs: on this machine's cores or a Dask cluster, each result stored as soon as it is done."""

import io
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from beamcharge.arrays import Floats
from beamcharge.errors import InputError
from beamcharge.files.atomic import write_files
from beamcharge.parallel import num_cores
from beamcharge.simulation.run import Run

RoundsDone = Callable[[int, int], None]
"""Called with the rounds done so far and the rounds to do."""

_rounds_done: Any = None  # in a local worker, the counter that it shares with its parent


def sweep(
    runs: Sequence[Run], *, store: Path | None = None, workers: int | None = None, scheduler: str | None = None,
    progress: RoundsDone | None = None,
) -> list[Floats]:  # fmt: skip
    """Return each run's result. Those already in the folder `store` are not run again."""
    keys = [run.key() for run in runs]
    results = {key: found for key in keys if store and (found := _stored(store / f"{key}.npy")) is not None}
    todo = {key: run for key, run in zip(keys, runs) if key not in results}
    total = sum(run.scenario.rounds for run in todo.values())

    def report(done: int) -> None:
        if progress:
            progress(done, total)

    workers = min(workers or num_cores(), len(todo))
    finishing = (
        _on_cluster(todo, scheduler, report)
        if scheduler
        else _on_cores(todo, workers, report)
        if workers > 1
        else _here(todo, report)
    )
    for key, result in finishing:
        results[key] = result
        if store:
            np.save(buffer := io.BytesIO(), result)
            write_files({store / f"{key}.npy": buffer.getvalue()})
    return [results[key] for key in keys]


def _stored(path: Path) -> Floats | None:
    try:
        return np.load(path)
    except (OSError, ValueError, EOFError):
        return None


def _execute(run: Run, on_round: Callable[[], None] = lambda: None) -> Floats:
    with threadpool_limits(1):  # the same sums in the same order, wherever the run lands
        return run.execute(on_round)


def _here(todo: dict[str, Run], report: Callable[[int], None]) -> Iterator[tuple[str, Floats]]:
    done = iter(range(1, 1 << 62))
    for key, run in todo.items():
        yield key, _execute(run, lambda: report(next(done)))


def _start_worker(counter: Any, cancelled: Any) -> None:
    global _rounds_done
    _rounds_done = counter

    def leave_with_parent() -> None:
        parent = multiprocessing.parent_process()
        while parent and parent.is_alive() and not cancelled.value:
            parent.join(0.2)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _count_round() -> None:
    with _rounds_done.get_lock():
        _rounds_done.value += 1


def _on_cores(todo: dict[str, Run], workers: int, report: Callable[[int], None]) -> Iterator[tuple[str, Floats]]:
    context = multiprocessing.get_context("spawn")
    counter, cancelled = context.Value("q", 0), context.Value("b", 0, lock=False)
    with ProcessPoolExecutor(workers, context, _start_worker, (counter, cancelled)) as pool:
        running = {pool.submit(_execute, run, _count_round): key for key, run in todo.items()}
        try:
            while running:
                for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
                report(counter.get_obj().value)
        finally:
            cancelled.value = bool(running)


def _on_cluster(todo: dict[str, Run], address: str, report: Callable[[int], None]) -> Iterator[tuple[str, Floats]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: install beamcharge with the extra [dask]") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        running = {client.submit(_execute, run, key=f"beamcharge-{key}"): key for key, run in todo.items()}
        done = 0
        for future in as_completed(running, loop=client.loop):
            yield running[future], future.result()
            done += todo[running[future]].scenario.rounds
            report(done)
