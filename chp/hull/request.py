"""What a caller asks for, as the one value that travels from `chp.price` or `chp.commit` to the solver."""

from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np
import xarray as xr

from chp.errors import InputError, unknown
from chp.hull.methods.level import Level
from chp.hull.search import Method, Settings
from chp.model.formulation import UnitFormulation
from chp.model.market import Market
from chp.oracle.fanout import Scheduler
from chp.oracle.fleet import ORACLES, Oracle
from chp.solver.budget import Budget


@dataclass(frozen=True)
class Request(Settings):
    """The fields are `chp.price`'s keywords, checked once, with the time limit as a running `budget`."""

    budget: Budget = field(default_factory=Budget)
    method: Method = field(default_factory=Level)
    start: np.ndarray | None = None  # a price vector
    canonical: bool = False
    schedule: xr.Dataset | None = None  # a whole one, of this market
    oracle: str = "dp"
    formulation: UnitFormulation | None = None
    scheduler: Scheduler = "threads"

    def __post_init__(self) -> None:
        if self.oracle not in ORACLES:
            raise unknown("oracle", self.oracle, ORACLES)
        check_gap("tol", self.tol)
        limit = self.iteration_limit
        if limit is not None and (not isinstance(limit, Integral) or limit < 1):
            raise InputError(f"iteration_limit must be a whole number from 1 up, not {limit!r}")

    def oracle_for(self, market: Market) -> Oracle:
        return Oracle(market, self.oracle, self.formulation, self.scheduler)


def check_gap(name: str, gap: float) -> None:
    if not isinstance(gap, Real) or not 0 <= gap < 1:
        raise InputError(f"{name} must be a number from 0 up to 1, not {gap!r}")
