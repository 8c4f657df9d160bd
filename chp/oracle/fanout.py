"""Run batches of profit problems on dask. A batch goes to its worker once; after that only prices travel."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import cycle
from typing import Any, Protocol

import dask
import dask.system
import dask.threaded
import numpy as np

from chp.errors import InputError, optional
from chp.solver.budget import Budget

Scheduler = Any  # None, "threads", "synchronous", "processes", an address, or a distributed.Client
LOCAL = (None, "threads", "synchronous")
# A cluster of our own listens on this machine alone, its status pages included.
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


class Batch(Protocol):
    def respond(self, worth: np.ndarray, budget: Budget) -> Any: ...


@contextmanager
def connected(scheduler: Scheduler) -> Iterator[Scheduler]:
    """Yield a local scheduler's name or a dask client. A cluster or client opened here is closed after."""
    if scheduler in LOCAL:
        yield scheduler or "threads"
        return
    if hasattr(scheduler, "submit"):
        with _passing_on_ctrl_c(scheduler):
            yield scheduler
        return
    if not isinstance(scheduler, str) or (scheduler != "processes" and ":" not in scheduler):
        raise InputError(
            f"unknown scheduler {scheduler!r}; choose threads, synchronous, processes, "
            "an address such as tcp://host:8786, or a distributed.Client"
        )
    distributed = optional("distributed", "distributed")
    with ExitStack() as stack:
        if scheduler == "processes":
            cluster = distributed.LocalCluster(**LOOPBACK, threads_per_worker=1)
            scheduler = stack.enter_context(cluster)
        try:
            client = distributed.Client(scheduler, set_as_default=False, timeout=10)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the dask scheduler at {scheduler}: {error}") from error
        stack.enter_context(client)
        yield stack.enter_context(_passing_on_ctrl_c(client))


@contextmanager
def _passing_on_ctrl_c(client: Any) -> Iterator[Any]:
    """Tell the workers when the running budget is interrupted, or the call ends with an exception."""
    budget, ended = Budget(), threading.Event()

    def watch() -> None:
        while not budget.interrupted and not ended.wait(0.1):
            pass
        if budget.interrupted:
            # Unpickling an interrupted budget on a worker interrupts that worker's copies of it.
            with suppress(OSError, RuntimeError):
                client.run(_keep, budget, on_error="ignore")

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield client
    except KeyboardInterrupt:
        budget.abort()
        raise
    finally:
        ended.set()
        watcher.join()


def slots(scheduler: Scheduler) -> int:
    """Return how many batches can run at once."""
    if scheduler == "synchronous":
        return 1
    if scheduler in LOCAL:
        return dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    return max(1, sum(scheduler.nthreads().values()))


def _keep(sent: Any) -> Any:
    return sent


def _respond(batch: Batch, worth: np.ndarray, budget: Budget) -> Any:
    return batch.respond(worth, budget)


class _Sealed:
    """Hides a batch from dask, which would otherwise walk through its fields."""

    def __init__(self, batch: Batch) -> None:
        self.respond = batch.respond


def _send(batches: list[_Sealed], client: Any) -> list[Any]:
    """Spread the batches over the workers. As a task's result, a batch is rebuilt if its worker dies."""
    workers = sorted(client.nthreads())
    places = [{"workers": [worker], "allow_other_workers": True} for worker in workers] or [{}]
    return [client.submit(_keep, batch, pure=False, **place) for batch, place in zip(batches, cycle(places))]


class FanOut:
    """Sends the same prices to all batches in parallel, and gathers their answers."""

    def __init__(self, batches: Sequence[Batch], scheduler: Scheduler) -> None:
        sealed, self.scheduler = [_Sealed(batch) for batch in batches], scheduler
        self.batches: list[Any] = sealed if scheduler in LOCAL else _send(sealed, scheduler)

    def respond(self, worth: np.ndarray, budget: Budget) -> list[Any]:
        try:
            return self._respond(worth, budget)
        except KeyboardInterrupt:
            # The other threads would go on.
            budget.abort()
            raise

    def _respond(self, worth: np.ndarray, budget: Budget) -> list[Any]:
        if self.scheduler not in LOCAL:
            submit = self.scheduler.submit
            return self.scheduler.gather(
                [submit(_respond, batch, worth, budget, pure=False) for batch in self.batches]
            )
        if len(self.batches) <= 1:
            return [batch.respond(worth, budget) for batch in self.batches]
        graph = {f"respond-{i}": (_respond, batch, worth, budget) for i, batch in enumerate(self.batches)}
        # Asking dask for a scheduler by name would import `distributed`, which takes a third of a second.
        run = dask.get if self.scheduler == "synchronous" else dask.threaded.get
        return list(run(graph, list(graph)))
