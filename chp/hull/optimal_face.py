"""The set of all convex hull prices (theorem 2), for price ranges and canonical prices.

Prices are optimal exactly where the optimal convexified schedule is everyone's best response
(complementary slackness). So the master's rows and bounds that have a multiplier are held tight, and any
other objective can then be minimised over what is left. The oracle checks each answer, and supplies
any cut that it still violates.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from itertools import chain, repeat

import numpy as np

from chp.errors import SolverError
from chp.hull.direct_master import DirectMaster
from chp.hull.excursions import States
from chp.hull.master import Trial, base_plans
from chp.hull.search import Point
from chp.hull.solution import Hull
from chp.model.plans import Response
from chp.model.rough_prices import typical_price
from chp.oracle.fleet import Oracle
from chp.solver.budget import Budget
from chp.solver.quadratic import shortest_mix

# How often the allowance may grow tenfold.
_WIDENINGS = 12

_SAME_PRICE_SHARE = 1e-13
_LEAST_ALLOWANCE_SHARE = 1e-16
_NEAREST_POINT_TOLERANCE = 1e-14


def dualised_master(oracle: Oracle, prices: np.ndarray, plans: Response) -> DirectMaster:
    """Build the direct master (A.9) around these prices, with cuts for plans that any method found."""
    scale, states = typical_price(oracle.market, prices), States(oracle.units, oracle.splittable)
    base = base_plans(oracle, oracle.respond_with_members(prices))
    master = DirectMaster(oracle, base, oracle.block_by_owner, scale, states=states)
    master.add_cuts(master.units.cuts_for(plans, master.cuts))
    return master


def confirmed(
    master: DirectMaster,
    oracle: Oracle,
    solve: Callable[[], Trial | None],
    budget: Budget,
    rounds: int = sys.maxsize,
) -> Point | None:
    """Solve and add the oracle's cuts until none is missing. Return None if a solve fails or rounds end.

    It also stops once the prices no longer move, since any further cut is then rounding.
    """
    before: np.ndarray | float = np.nan
    for _ in range(rounds):
        if not (trial := solve()):
            break
        plans = oracle.respond_with_members(trial.prices, budget)
        value, cuts = master.evaluate(plans, trial)
        if not len(cuts) or _same(trial.prices, before):
            return Point(trial, value, plans)
        master.add_cuts(cuts)
        before = trial.prices
    return None


def _same(prices: np.ndarray, others: np.ndarray | float) -> bool:
    return bool(np.abs(prices - others).max() <= _SAME_PRICE_SHARE * np.abs(prices).max())


class OptimalFace:
    """The set of optimal prices of a `hull`, which must have been solved to rounding."""

    def __init__(self, hull: Hull, budget: Budget) -> None:
        self.hull, self.oracle, self.budget = hull, hull.oracle_of_optima(), budget
        self.master = dualised_master(self.oracle, hull.prices, hull.schedule.mix.plans)
        self._hold_optimum()
        self._last_confirmed = hull.prices * np.nan

    def _hold_optimum(self) -> None:
        self._optimum = self.master.solve_anywhere()
        # What each tight row may give away, in currency. It grows only if rounding leaves no room.
        self._allowance = max(
            self._optimum.value - self.hull.lower_bound, _LEAST_ALLOWANCE_SHARE * self.master.scaling.currency
        )
        self.master.hold_tight(self._optimum, self._allowance)

    def lowest(self, direction: np.ndarray) -> np.ndarray:
        """Return the optimal prices that minimise `direction @ prices`."""
        first = self._candidate(direction)
        if not _same(first.prices, self._last_confirmed):
            trials = chain([first], map(self._candidate, repeat(direction)))
            point = confirmed(self.master, self.oracle, lambda: next(trials), self.budget)
            assert point
            self._last_confirmed = point.prices
        return self._last_confirmed

    def _candidate(self, direction: np.ndarray) -> Trial:
        for _ in range(_WIDENINGS + 1):
            trial = self.master.minimise(direction, self.budget)
            self.budget.check("the set of optimal prices")
            if trial:
                return trial
            self._allowance *= 10
            self.master.hold_tight(self._optimum, self._allowance)
        raise SolverError("rounding left no optimal prices to choose from")

    def canonical(self) -> Hull:
        """Return the hull solution at the optimal prices of least Euclidean norm, which are unique."""
        return self._moved_to(self._least_norm())

    def _moved_to(self, prices: np.ndarray) -> Hull:
        master = dualised_master(self.oracle, self.hull.prices, self.hull.schedule.mix.plans)
        trial = master.solve_at(prices)
        value = master.evaluate(self.oracle.respond_with_members(trial.prices), trial)[0]
        return replace(self.hull, prices=trial.prices, lower_bound=value, shadow_prices=master.solved(trial))

    def _least_norm(self) -> np.ndarray:
        """Return the optimal prices of least norm, by Wolfe's method.

        Each round finds the shortest mix of the corners so far, and adds the corner that lies furthest in the
        opposite direction.
        """
        scale = typical_price(self.oracle.market, self.hull.prices)
        nearest = self.lowest(self.hull.prices)
        corners = nearest[None]
        while True:
            corner = self.lowest(nearest)
            if nearest @ (nearest - corner) <= _NEAREST_POINT_TOLERANCE * (scale**2 + nearest @ nearest):
                return nearest
            corners = np.vstack([corners, corner])
            weight = shortest_mix(corners / np.linalg.norm(nearest))
            closer = weight @ corners / weight.sum()
            if (nearest - closer) @ (nearest + closer) <= 0:
                return nearest
            nearest, corners = closer, corners[weight > 0]
