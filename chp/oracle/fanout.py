"""Run batches of units on dask. A batch goes to its worker once; after that only prices travel."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import cycle
from typing import Any, Protocol

import dask
import dask.system
import numpy as np

from chp.errors import InputError, optional
from chp.model.plans import Plans

Scheduler = Any  # None, "threads", "synchronous", "processes", an address, or a distributed.Client
LOCAL = (None, "threads", "synchronous")
# A cluster of our own listens on this machine alone, its status pages included.
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


class Batch(Protocol):
    def respond(self, worth: np.ndarray) -> Plans: ...


@contextmanager
def connected(scheduler: Scheduler) -> Iterator[Scheduler]:
    """A local scheduler's name or a client. What is opened here is closed here."""
    if scheduler in LOCAL or hasattr(scheduler, "submit"):
        yield scheduler or "threads"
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
        yield stack.enter_context(client)


def slots(scheduler: Scheduler) -> int:
    """How many batches can run at once."""
    if scheduler in LOCAL:
        return (
            1 if scheduler == "synchronous" else dask.config.get("num_workers", None) or dask.system.CPU_COUNT
        )
    return max(1, sum(scheduler.nthreads().values()))


def _keep(batch: Batch) -> Batch:
    return batch


def _respond(batch: Batch, worth: np.ndarray) -> Plans:
    return batch.respond(worth)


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
    """Asks all batches at once."""

    def __init__(self, batches: Sequence[Batch], scheduler: Scheduler) -> None:
        sealed, self.scheduler = [_Sealed(batch) for batch in batches], scheduler
        self.batches: list[Any] = sealed if scheduler in LOCAL else _send(sealed, scheduler)

    def respond(self, worth: np.ndarray) -> list[Plans]:
        if self.scheduler not in LOCAL:
            return self.scheduler.gather(
                [self.scheduler.submit(_respond, b, worth, pure=False) for b in self.batches]
            )
        if len(self.batches) <= 1:
            return [batch.respond(worth) for batch in self.batches]
        graph = {f"respond-{i}": (_respond, batch, worth) for i, batch in enumerate(self.batches)}
        return list(dask.base.get_scheduler(scheduler=self.scheduler)(graph, list(graph)))
