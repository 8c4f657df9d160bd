"""Run the parts of a long job: one that fails loses no other, and finished ones can be saved."""

import hashlib
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask
import xarray as xr
from dask.callbacks import Callback
from tqdm.auto import tqdm

from chp.case.fingerprint import fingerprint
from chp.case.validate import validate
from chp.errors import InputError, SolverError, optional
from chp.io import netcdf
from chp.io.atomic import check_writable
from chp.market.pricing import price
from chp.oracle.fanout import LOCAL, connected

# A part is a result, or the reason that there is none.
Part = xr.Dataset | str
NOT_RUN = "not run: interrupted"


class Saved:
    """Finished parts in a folder, named by a digest of case and options so that none is stale."""

    def __init__(self, folder: str | os.PathLike[str] | None, options: Mapping[str, Any]) -> None:
        self.folder = None if folder is None else Path(folder)
        self.options = repr(sorted((name, value) for name, value in options.items() if name != "time_limit"))
        if self.folder:
            if options.get("extensions"):
                raise InputError(
                    "resume cannot tell whether an extension's code has changed; use one or the other"
                )
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot write: {error.strerror}", self.folder) from error
            check_writable(self.folder / "part.nc")

    def _path(self, kind: str, case: xr.Dataset) -> Path:
        assert self.folder
        return (
            self.folder
            / f"{kind}-{hashlib.sha256((fingerprint(case) + self.options).encode()).hexdigest()[:24]}.nc"
        )

    def get(self, kind: str, case: xr.Dataset) -> xr.Dataset | None:
        return netcdf.load(path) if self.folder and (path := self._path(kind, case)).exists() else None

    def put(self, kind: str, case: xr.Dataset, part: Part) -> None:
        if self.folder and not isinstance(part, str) and part.attrs["status"] == "optimal":
            netcdf.save(part, self._path(kind, case))


def attempt(solve: Callable[..., xr.Dataset], case: xr.Dataset, options: Mapping[str, Any]) -> Part:
    try:
        return solve(case, **options)
    except (InputError, SolverError, MemoryError) as error:
        return str(error) or "out of memory"


def in_parallel(
    cases: list[xr.Dataset], options: dict[str, Any], saved: Saved, scheduler: Any, progress: bool
) -> list[Part]:
    parts: list[Part] = [NOT_RUN] * len(cases)
    waiting = {}
    for i, case in enumerate(cases):
        try:
            case = validate(case)
        except InputError as error:
            parts[i] = str(error)
            continue
        if (part := saved.get("prices", case)) is None:
            waiting[i] = case
        else:
            parts[i] = part
    bar = tqdm(total=len(cases), initial=len(cases) - len(waiting), unit="case", disable=not progress)

    def done(i: int, part: Part) -> None:
        parts[i] = part
        saved.put("prices", waiting[i], part)
        bar.update()

    # The cases are the unit of parallel work, so each one's oracle stays on its own thread.
    tasks = {
        i: partial(attempt, price, case, options | {"scheduler": "synchronous"})
        for i, case in waiting.items()
    }
    with connected(scheduler) as client, bar, suppress(KeyboardInterrupt):
        if client in LOCAL:
            graph = {("case", i): (task,) for i, task in tasks.items()}
            watch = Callback(posttask=lambda key, part, *_: done(key[1], part))
            dask.base.get_scheduler(scheduler=client)(graph, list(graph), callbacks=[watch._callback])
        else:
            futures = {client.submit(task, pure=False): i for i, task in tasks.items()}
            for future in optional("distributed", "distributed").as_completed(futures, loop=client.loop):
                done(
                    futures[future],
                    future.result()
                    if future.status == "finished"
                    else f"its worker failed: {future.exception()}",
                )
    return parts


def status_of(part: Part) -> str:
    return ("interrupted" if part == NOT_RUN else "failed") if isinstance(part, str) else part.attrs["status"]
