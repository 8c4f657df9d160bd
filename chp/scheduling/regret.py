"""The units' best plans at some prices, and the profit that they lose by departing from a commitment.

*Regret* is the profit that a unit gives up if its commitment in one step is forced the other way.
"""

import numpy as np

from chp.model.market import Market
from chp.oracle import dynamic
from chp.solver.budget import Budget


class Preferences:
    """The units' best plans at some prices, from the dynamic programme.

    `known` lists the units that it can solve, and `on` and `profit` cover only those. An instance is cheap to
    make, and each thread needs its own.
    """

    def __init__(self, market: Market, prices: np.ndarray) -> None:
        self.known = np.flatnonzero(~market.constrained[market.unit_at])
        self.terms, self.worth = market.fleet_terms.take(market.unit_at[self.known]), market.worth(prices)
        self._batch = dynamic.DynamicBatch(
            np.arange(len(self.known)), market.units.take(self.known), self.terms
        )
        self.on, self.profit = self._best()

    def _best(self) -> tuple[np.ndarray, np.ndarray]:
        plans = self._batch.respond(self.worth)
        plans.quantity[np.isinf(plans.cost)] = 0
        return plans.on, self.terms.profit(plans, self.worth)

    def regrets(self, on: np.ndarray, budget: Budget) -> np.ndarray:
        """Return the regret of departing from `on`, by (unit, time). Where unknown it is 0, which is safe."""
        regret = np.zeros(on.shape)
        for step in range(on.shape[1]):
            if budget.spent:
                break
            with self._batch.forcing(step, ~on[self.known, step]):
                regret[self.known, step] = (self.profit - self._best()[1]).clip(0)
        return regret
