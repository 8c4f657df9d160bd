"""The set of all convex hull prices (theorem 2)."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from chp.budget import Budget
from chp.errors import SolverError
from chp.methods.hull import Hull
from chp.methods.live_master import LiveMaster, Trial
from chp.methods.search import Stop


class OptimalFace:
    """Prices are optimal exactly where the optimal convexified schedule is a best response.

    So the master's rows and bounds with a multiplier are held tight, and the oracle supplies any
    cut that a candidate still violates. The hull must have been solved to rounding.
    """

    def __init__(self, hull: Hull, budget: Budget) -> None:
        self.hull, self.oracle, self.budget = hull, hull.oracle, budget
        self.master = self._master()
        optimum = self.master.solve(*self.oracle.market.price_bounds)
        assert optimum
        self.optimum = optimum
        # What each tight row may give away, in currency. It grows only if rounding leaves no room.
        self.allowance = max(
            optimum.value - hull.lower_bound, 1e-16 * self.master.money * self.master.megawatts
        )
        self.master.hold_tight(optimum, self.allowance)
        self._checked = hull.at_best.prices * np.nan

    def _master(self) -> LiveMaster:
        """One with a cut for each unit's own plans, whichever method found them."""
        master = LiveMaster(
            self.oracle,
            self.oracle.respond(self.hull.at_best.prices),
            self.oracle.block,
            self.hull.search.scale,
        )
        master.add_plans(self.hull.master.mix(self.hull.proof)[0])
        return master

    def lowest(self, direction: np.ndarray) -> np.ndarray:
        """The optimal price vector that lies least far along a direction."""
        master, widened = self.master, 0
        while True:
            trial = master.minimise(direction, self.budget)
            if self.budget.spent:
                raise Stop(self.budget.spent)
            if trial is None:
                if (widened := widened + 1) > 12:
                    raise SolverError("rounding left no optimal prices to choose from")
                self.allowance *= 10
                master.hold_tight(self.optimum, self.allowance)
            elif np.array_equal(trial.prices, self._checked) or not master.add_cuts(
                *self._missed(master, trial)
            ):
                self._checked = trial.prices
                return trial.prices

    def _missed(self, master: LiveMaster, trial: Trial) -> tuple:
        plans = self.oracle.respond(trial.prices)
        return plans, master.missed_profit(plans, trial)

    def canonical(self) -> Hull:
        """The hull at the optimal vector of least Euclidean norm, which is unique."""
        try:
            prices = self._least_norm()
        except Stop as stop:
            return replace(self.hull, status=str(stop))
        master = self._master()
        at_best = master.solve(prices, prices) or master.solve(
            prices - 1e-9 * self.hull.search.scale, prices + 1e-9 * self.hull.search.scale
        )
        proof = master.solve(*self.oracle.market.price_bounds)
        assert at_best and proof
        value = at_best.value - float(self._missed(master, at_best)[1].sum())
        return replace(self.hull, master=master, at_best=at_best, proof=proof, lower_bound=value)

    def _least_norm(self) -> np.ndarray:
        """Wolfe's method: the nearest point of the corners so far, then the corner against it."""
        scale = self.hull.search.scale
        nearest = self.lowest(self.hull.at_best.prices)
        corners = nearest[None]
        while True:
            corner = self.lowest(nearest)
            if nearest @ (nearest - corner) <= 1e-14 * (scale**2 + nearest @ nearest):
                return nearest
            corners = np.vstack([corners, corner])
            target = np.append(np.zeros(len(nearest)), 1.0)
            length = np.linalg.norm(nearest)
            weight = nnls(
                np.vstack([corners.T / length, np.ones(len(corners))]), target, maxiter=100 * len(corners)
            )[0]
            closer = weight @ corners / weight.sum()
            if (nearest - closer) @ (nearest + closer) <= 0:
                return nearest
            nearest, corners = closer, corners[weight > 0]
