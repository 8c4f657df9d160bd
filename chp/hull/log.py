"""The iteration log that every method writes, and its live table."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from chp.solver.budget import Budget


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


@dataclass
class Statistics:
    """How a search went."""

    log: list[Iteration] = field(default_factory=list)
    build_seconds: float = 0.0
    oracle_seconds: float = 0.0
    master_seconds: float = 0.0
    qp_fallbacks: int = 0
    _count: int = 0
    _sum: np.ndarray | float = 0.0
    _sum_of_squares: np.ndarray | float = 0.0

    def record(self, row: Iteration, from_start: np.ndarray) -> None:
        """Add an iteration, whose energy prices lie this far from the first."""
        self.log.append(row)
        self._count += 1
        self._sum, self._sum_of_squares = self._sum + from_start, self._sum_of_squares + from_start**2

    def after(self, earlier: "Statistics") -> "Statistics":
        """Return these statistics appended to an earlier search's, whose volatility is kept."""
        log = [
            row._replace(
                number=row.number + len(earlier.log),
                oracle_seconds=row.oracle_seconds + earlier.oracle_seconds,
                master_seconds=row.master_seconds + earlier.master_seconds,
            )
            for row in self.log
        ]
        totals = ("qp_fallbacks", "build_seconds", "oracle_seconds", "master_seconds")
        sums = {name: getattr(earlier, name) + getattr(self, name) for name in totals}
        return replace(earlier, log=earlier.log + log, **sums)

    @property
    def volatility(self) -> float:
        """The standard deviation of the iterates, averaged over zones and steps (thesis 3.5.4)."""
        count = max(self._count, 1)
        variance = self._sum_of_squares / count - (self._sum / count) ** 2
        return float(np.sqrt(np.maximum(variance, 0)).mean())


Progress = bool | Callable[[Iteration], object]


def report(row: Iteration, progress: Progress) -> None:
    if not progress:
        return
    if callable(progress):
        progress(row)
    else:
        _print(row)


def announce(text: str, progress: Progress, budget: Budget) -> None:
    """Report a stage of the work. A callback is told only if it has an `announce` attribute."""
    if hasattr(progress, "announce"):
        progress.announce(text)
    elif progress and not callable(progress):
        print(f"{text}, {budget.elapsed:.1f} s", file=sys.stderr)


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
        {f"log_{name}": ("iteration", column) for name, column in columns.items()}, {"iteration": number}
    )
