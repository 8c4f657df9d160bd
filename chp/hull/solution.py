"""The hull solution: prices, their bounds, and the convexified schedule that proves them."""

from dataclasses import dataclass, replace

import numpy as np

from chp.hull.intervals import points_within
from chp.hull.log import Statistics
from chp.hull.master import Master, Trial
from chp.hull.request import Request
from chp.model.participant import Solved
from chp.model.plans import Mix, Plans
from chp.oracle.fleet import Oracle
from chp.participants.grid.limits import Limits


@dataclass(frozen=True)
class Convexified:
    """A schedule in which each distinct unit, and each member, follows a weighted mean of plans."""

    cost: float  # the upper bound
    mix: Mix
    participants: Solved  # what they do, on average if they mix
    unserved: np.ndarray  # laid out like prices

    @classmethod
    def of(cls, master: Master, proof: Trial) -> "Convexified":
        (unserved, cost), mix = master.imbalance(proof), master.mix(proof)
        mean = mix.member_weight @ mix.plans.members.x
        return cls(cost, mix, master.units.members.solved(mean, master.solved(proof)), unserved)


@dataclass(frozen=True)
class Hull:
    oracle: Oracle
    status: str
    prices: np.ndarray
    lower_bound: float  # the Lagrangian at these prices
    shadow_prices: Solved  # of the convex participants' own rows, such as water values
    schedule: Convexified
    statistics: Statistics

    @property
    def upper_bound(self) -> float:
        return self.schedule.cost

    @property
    def limits(self) -> Limits:
        """The grid's limits that have a price."""
        return (self.shadow_prices.limits or Limits.none()).binding()

    def continuing(self, request: Request) -> Request:
        """Return the request with these prices and binding limits as its start."""
        return replace(request, start=self.prices, start_limits=self.limits)

    def oracle_of_optima(self) -> Oracle:
        """Return the oracle of a market that keeps only the grid limits that are priced or tight.

        That market has the same optimal prices.
        """
        if not (lines := self.oracle.market.lines):
            return self.oracle
        tight = lines.grid.tight_limits(self.schedule.participants.quantity("line_flow"))
        return self.oracle.of(self.oracle.market.watching((self.limits + tight).distinct()))

    def plans_of_all_units(self) -> tuple[Plans, np.ndarray]:
        """Return the convexified schedule's plans and weights, repeated for each identical unit."""
        plans, twin = self.schedule.mix.plans.units, self.oracle.twin
        order = np.argsort(plans.unit, kind="stable")
        counts = np.bincount(plans.unit, minlength=len(self.oracle.distinct))
        end = np.cumsum(counts)[twin]
        unit = np.repeat(np.arange(len(twin)), counts[twin])
        rows = order[points_within(end - counts[twin], end)]
        return plans.take(rows)._replace(unit=unit), self.schedule.mix.unit_weight[rows]
