"""The Level method as the thesis has it: Algorithms 3 and 4.

Each iteration solves the master over all of Q for the upper bound, sets a level between the bounds, and
moves the last prices to the nearest ones at which the master reaches it. That projection is a QP.
"""

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from chp.errors import InputError
from chp.hull.direct_master import DirectMaster
from chp.hull.master import Trial
from chp.hull.search import Method, Search, Stop
from chp.solver import quadratic


@dataclass(frozen=True, kw_only=True)
class LevelEuclidean(Method):
    """Projects the last prices onto the set where the model reaches `alpha` UB + (1 - `alpha`) LB.

    If the QP fails, it moves along the line to the model's maximum instead, as far as that level.
    """

    name = "level-euclidean"

    alpha: float = 0.2

    def __post_init__(self) -> None:
        if not 0 < self.alpha <= 1:
            raise InputError(f"alpha must be above 0 and at most 1, not {self.alpha}")

    def run(self, search: Search) -> NoReturn:
        while True:
            top, last = search.anywhere(), search.last
            level = self.alpha * top.value + (1 - self.alpha) * search.best.value
            with search.timing_master():
                prices = _project(search, last.trial, level)
            trial = None if prices is None else search.at(prices)
            # The LP has the last word on whether the QP's answer reaches the level.
            if trial is None or trial.value < (level + search.best.value) / 2:
                search.statistics.qp_fallbacks += 1
                share = (level - last.value) / (top.value - last.value) if top.value > last.value else 1.0
                trial = search.at(last.prices + share * (top.prices - last.prices))
            point = search.evaluate(trial)
            if not point.new_cuts and point.value <= last.value and point is not search.best:
                raise Stop("stalled")


def _project(search: Search, origin: Trial, level: float) -> np.ndarray | None:
    """Project a trial's prices onto the level set, (3.12) and (3.22). Return None if the QP fails.

    The distance is in prices only, and the variables are centred and scaled.
    """
    master, unit = search.master, search.scale / search.master.scaling.money
    assert isinstance(master, DirectMaster)
    program = master.with_cuts
    rise = (level - origin.value) / master.scaling.currency
    at = program.matrix @ origin.x
    moved = replace(
        program,
        lower=(program.lower - origin.x) / unit,
        upper=(program.upper - origin.x) / unit,
        row_lower=(program.row_lower - at) / unit,
        row_upper=(program.row_upper - at) / unit,
    ).with_rows(sp.csr_array(-program.cost[None]), np.array([rise / unit]), np.inf)
    curvature = np.zeros(len(program.cost))
    curvature[master.price_at] = 1
    step = quadratic.nearest(moved, curvature, search.budget)
    return None if step is None else origin.prices + step[master.price_at] * search.scale
