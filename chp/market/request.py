"""The options of one pricing call, as every rule receives them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from chp.budget import Budget
from chp.methods.level import Level
from chp.methods.log import Progress
from chp.methods.search import Limits, Method
from chp.model.formulation import UnitFormulation
from chp.model.market import Market
from chp.oracle.fleet import Oracle


@dataclass(frozen=True)
class Request:
    budget: Budget = field(default_factory=Budget)
    method: Method = field(default_factory=Level)
    tol: float = 1e-8
    iteration_limit: int | None = None
    oracle: str = "dp"
    formulation: UnitFormulation | None = None
    scheduler: Any = "threads"
    progress: Progress = False
    start: np.ndarray | None = None
    schedule: xr.Dataset | None = None
    canonical: bool = False

    @property
    def limits(self) -> Limits:
        return Limits(
            self.tol, self.iteration_limit or self.method.iteration_limit, self.budget, self.progress
        )

    def oracle_for(self, market: Market) -> Oracle:
        return Oracle(market, self.oracle, self.formulation, self.scheduler)
