"""The iteration log that every method writes, and its live table."""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr


class Iteration(NamedTuple):
    number: int
    value: float  # the Lagrangian at this iterate
    lower_bound: float
    upper_bound: float
    gap: float
    cuts: int
    move: float  # root mean square change of the energy prices
    seconds: float
    oracle_seconds: float
    master_seconds: float


Progress = bool | Callable[[Iteration], object]


def report(row: Iteration, progress: Progress) -> None:
    if progress:
        (progress if callable(progress) else _print)(row)


def _print(row: Iteration) -> None:
    if row.number == 1:
        print(
            f"{'iter':>5} {'lower bound':>18} {'upper bound':>18} {'gap':>9} {'cuts':>7} {'seconds':>8}",
            file=sys.stderr,
        )
    print(
        f"{row.number:5d} {row.lower_bound:18.11g} {row.upper_bound:18.11g} "
        f"{row.gap:9.2e} {row.cuts:7d} {row.seconds:8.2f}",
        file=sys.stderr,
        flush=True,
    )


def log_dataset(rows: list[Iteration]) -> xr.Dataset:
    columns = {name: np.array([row[i] for row in rows]) for i, name in enumerate(Iteration._fields)}
    number = columns.pop("number").astype(int)
    return xr.Dataset(
        {f"log_{name}": ("iteration", each) for name, each in columns.items()}, {"iteration": number}
    )
