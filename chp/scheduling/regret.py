"""What the units think of a commitment at some prices.

*Regret* is the profit that a unit gives up by the other commitment in one step.
"""

import numpy as np

from chp.model.market import Market
from chp.oracle import dynamic
from chp.solver.budget import Budget


class Preferences:
    """The best plans at some prices of the units that the dynamic programme solves, which are `known`.

    `on` and `profit` are theirs alone. It is cheap to make, and each thread needs its own.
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
        """The regret of leaving `on`, by (unit, time). Where it is not known it is 0, which is safe."""
        regret = np.zeros(on.shape)
        for step in range(on.shape[1]):
            if budget.spent:
                break
            with self._batch.forcing(step, ~on[self.known, step]):
                regret[self.known, step] = (self.profit - self._best()[1]).clip(0)
        return regret
