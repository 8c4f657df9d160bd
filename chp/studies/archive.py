"""The finished parts of a study, in a folder. Each is named by a digest of all that it depends on."""

import hashlib
import os
from collections.abc import Iterator

import numpy as np
import xarray as xr

from chp.case.fingerprint import fingerprint
from chp.io import netcdf
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.participants.custom import Custom
from chp.studies.parts import Part, writable_folder


class Archive:
    """Saves and loads the parts of a study. Without a folder it keeps nothing.

    A part that ran out of time is reused only under the same time limit.
    """

    def __init__(self, folder: str | os.PathLike[str] | None, time_limit: float | None) -> None:
        self._folder, self._cut_short = writable_folder(folder), f"-in-{time_limit or 0:g}s"

    def key(self, market: Market, schedule: xr.Dataset | None, *facts: object) -> str:
        """Return a hash of a market, a schedule and any other `facts`.

        Extensions enter it through the rows and columns that they add to the model.
        """
        if not self._folder:
            return ""
        digest = hashlib.sha256((fingerprint(market.case) + repr(facts)).encode())
        for part in (*_extended_model(market), *_contents(schedule)):
            digest.update(part)
        return digest.hexdigest()[:24]

    def get(self, kind: str, key: str) -> xr.Dataset | None:
        if not self._folder:
            return None
        paths = (self._folder / f"{kind}-{key}{end}.nc" for end in ("", self._cut_short))
        return next((netcdf.load(path) for path in paths if path.exists()), None)

    def put(self, kind: str, key: str, part: Part) -> None:
        if self._folder and not isinstance(part, str) and part.attrs["status"] != "interrupted":
            end = self._cut_short if part.attrs["status"] == "time_limit" else ""
            netcdf.save(part, self._folder / f"{kind}-{key}{end}.nc")


def _extended_model(market: Market) -> Iterator[bytes]:
    if market.extensions:
        program = CommitmentProgram(market).program
        matrix = program.matrix
        yield repr(
            (list(program.columns), list(program.rows), market.generator[market.constrained].tolist())
        ).encode()
        yield repr(
            [(custom.name, type(custom.extension).__name__, custom.names) for custom in market.having(Custom)]
        ).encode()
        of_columns = program.cost, program.lower, program.upper, program.integer
        of_rows = program.row_lower, program.row_upper, matrix.indptr, matrix.indices, matrix.data
        for numbers in (*of_columns, *of_rows, program.offset):
            yield np.asarray(numbers, float).tobytes()


def _contents(schedule: xr.Dataset | None) -> Iterator[bytes]:
    """Yield a schedule's numbers and labels as bytes that stay the same when it is saved and loaded."""
    if schedule is None:
        return
    for name in sorted(schedule.variables, key=str):
        variable = schedule.variables[name]
        if name in schedule.indexes:
            yield repr((name, schedule.indexes[name].astype(str).tolist())).encode()
        elif variable.dtype.kind in "biuf":
            yield repr((name, variable.dims)).encode() + (variable.values + 0.0).tobytes()
