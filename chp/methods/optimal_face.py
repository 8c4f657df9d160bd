"""The set of all convex hull prices (theorem 2), for price ranges and canonical prices.

Prices are optimal exactly where the optimal convexified schedule is everyone's best response
(complementary slackness). So the master's rows and bounds that have a multiplier are held tight, and any
other objective can then be minimised over what is left. The oracle checks each answer, and supplies
any cut that it still violates.
"""

from dataclasses import replace

import numpy as np

from chp.errors import SolverError
from chp.methods.direct_master import DirectMaster
from chp.methods.excursions import States
from chp.methods.master import Trial
from chp.methods.solution import Convexified, Hull
from chp.model.plans import Plans
from chp.model.rough_prices import typical_price
from chp.oracle.fleet import Oracle
from chp.solver.budget import Budget
from chp.solver.quadratic import shortest_mix

# How often the allowance may grow tenfold.
_WIDENINGS = 12


def dualised_master(oracle: Oracle, prices: np.ndarray, plans: Plans) -> DirectMaster:
    """The plain master (A.9) around these prices, with a cut for each plan, whichever method found it."""
    scale, states = typical_price(oracle.market, prices), States(oracle.units, oracle.splittable)
    master = DirectMaster(oracle, oracle.respond(prices), oracle.block, scale, states=states)
    master.add_cuts(master.units.cuts_for(plans))
    return master


def unmoved(prices: np.ndarray, before: np.ndarray | float) -> bool:
    """Whether the master keeps its prices once it has their cuts. Any further cut there is only rounding."""
    return bool(np.abs(prices - before).max() <= 1e-13 * np.abs(prices).max())


class OptimalFace:
    """The hull must have been solved to rounding."""

    def __init__(self, hull: Hull, budget: Budget) -> None:
        self.hull, self.oracle, self.budget = hull, hull.oracle, budget
        self.master = dualised_master(hull.oracle, hull.prices, hull.schedule.plans)
        self._hold_optimum()
        self._last_confirmed = hull.prices * np.nan

    def _hold_optimum(self) -> None:
        self._optimum = self.master.solve_anywhere()
        # What each tight row may give away, in currency. It grows only if rounding leaves no room.
        self._allowance = max(
            self._optimum.value - self.hull.lower_bound, 1e-16 * self.master.scaling.currency
        )
        self.master.hold_tight(self._optimum, self._allowance)

    def lowest(self, direction: np.ndarray) -> np.ndarray:
        """The optimal price vector that lies least far along a direction."""
        before = self._last_confirmed
        while True:
            trial = self._candidate(direction)
            if unmoved(trial.prices, before) or not self._add_violated_cuts(trial):
                self._last_confirmed = trial.prices
                return trial.prices
            before = trial.prices

    def _candidate(self, direction: np.ndarray) -> Trial:
        for _ in range(_WIDENINGS + 1):
            trial = self.master.minimise(direction, self.budget)
            self.budget.check("the set of optimal prices")
            if trial:
                return trial
            self._allowance *= 10
            self.master.hold_tight(self._optimum, self._allowance)
        raise SolverError("rounding left no optimal prices to choose from")

    def _add_violated_cuts(self, trial: Trial) -> int:
        _, cuts = self.master.evaluate(self.oracle.respond(trial.prices, self.budget), trial)
        self.master.add_cuts(cuts)
        return len(cuts)

    def canonical(self) -> Hull:
        """The hull solution at the optimal vector of least Euclidean norm, which is unique."""
        return self._moved_to(self._least_norm())

    def _moved_to(self, prices: np.ndarray) -> Hull:
        master = dualised_master(self.oracle, self.hull.prices, self.hull.schedule.plans)
        trial = master.solve_at(prices)
        return replace(
            self.hull,
            prices=trial.prices,
            lower_bound=master.evaluate(self.oracle.respond(trial.prices), trial)[0],
            shadow_prices=master.solved(trial),
            schedule=Convexified.of(master, master.solve_anywhere()),
        )

    def _least_norm(self) -> np.ndarray:
        """Wolfe's method: the nearest point of the corners so far, then the corner against it."""
        scale = typical_price(self.oracle.market, self.hull.prices)
        nearest = self.lowest(self.hull.prices)
        corners = nearest[None]
        while True:
            corner = self.lowest(nearest)
            if nearest @ (nearest - corner) <= 1e-14 * (scale**2 + nearest @ nearest):
                return nearest
            corners = np.vstack([corners, corner])
            weight = shortest_mix(corners / np.linalg.norm(nearest))
            closer = weight @ corners / weight.sum()
            if (nearest - closer) @ (nearest + closer) <= 0:
                return nearest
            nearest, corners = closer, corners[weight > 0]
