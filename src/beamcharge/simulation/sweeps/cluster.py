"""Runs on a Dask cluster."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from beamcharge.arrays import Floats
from beamcharge.errors import InputError
from beamcharge.simulation.sweeps.run import SimulationRun
from beamcharge.simulation.sweeps.worker import execute_in_worker

_POLL_S = 0.2
_CONNECT_S = 10
NO_WORKERS_S = 20.0
"""How long a cluster may be without workers: enough for one that has died to be started again."""

_RESUME = "Runs that were finished are kept in the output folder, so the same command goes on from them"


def on_cluster(
    to_do: dict[str, SimulationRun], address: str, report: Callable[[int], None]
) -> Iterator[tuple[str, Floats]]:
    """Yield each run's key and result as it is done."""
    with _connected(address) as client:
        running = {
            client.submit(execute_in_worker, run, run.code_digest(), key=f"beamcharge-{key}"): key
            for key, run in to_do.items()
        }
        num_done = 0
        had_workers_at = time.monotonic()
        while running:
            for future in [future for future in running if future.done()]:
                key = running.pop(future)
                yield key, _result(future, address)
                num_done += to_do[key].scenario.rounds
                report(num_done)
            if _has_workers(client, address):
                had_workers_at = time.monotonic()
            elif time.monotonic() - had_workers_at > NO_WORKERS_S:
                raise InputError(
                    f"the Dask scheduler at {address} has had no workers for {NO_WORKERS_S:g} s: start some with "
                    f"`dask worker {address}`. {_RESUME}"
                )
            time.sleep(_POLL_S if running else 0)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install beamcharge with the extra [dask]") from None
    # A lost scheduler fills the log with tracebacks, where one sentence of ours says it all.
    log = logging.getLogger("distributed")
    usual_level = log.level
    log.setLevel(logging.CRITICAL + 1)
    try:
        try:
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        with client:
            yield client
    finally:
        log.setLevel(usual_level)


def _has_workers(client: Any, address: str) -> bool:
    try:
        if client.status == "running":
            return bool(client.sync(client.scheduler.ncores, callback_timeout=_CONNECT_S))
    except (OSError, RuntimeError, AttributeError):  # the last, when the client drops its scheduler meanwhile
        pass
    raise _lost(address)


def _result(future: Any, address: str) -> Floats:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        return future.result()
    except CancelledError:
        raise _lost(address) from None
    except KilledWorker:
        raise InputError(f"a run killed each Dask worker that took it, perhaps for want of memory. {_RESUME}") from None


def _lost(address: str) -> InputError:
    return InputError(f"the Dask scheduler at {address} has gone. {_RESUME}")
