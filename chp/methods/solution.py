"""The hull solution: prices, their bounds, and the convexified schedule that proves them."""

from dataclasses import dataclass

import numpy as np

from chp.methods.log import Statistics
from chp.methods.master import Master, Trial
from chp.model.market import Market
from chp.model.participants.base import Solved
from chp.model.plans import Plans
from chp.oracle.fleet import Oracle


@dataclass(frozen=True)
class Convexified:
    """A schedule in which each distinct unit follows a mean of `plans`, whose weights sum to 1."""

    cost: float  # the upper bound
    plans: Plans
    weight: np.ndarray
    convex: Solved  # what the convex participants do
    unserved: np.ndarray  # MW, laid out like prices

    @classmethod
    def of(cls, master: Master, proof: Trial) -> "Convexified":
        market, solved = master.market, master.solved(proof)
        unserved = (proof.gradient.reshape(-1, len(market.time)) / market.hours).ravel()
        if "shed" in master.program.rows:
            unserved[: market.net_demand.size] += solved.quantity("shed").ravel()
        return cls(_cost(market, proof, unserved), *master.mix(proof), solved, unserved)


def _cost(market: Market, proof: Trial, unserved: np.ndarray) -> float:
    """The master's bound takes what its own rows did not shed at the ceiling, which may be too dear."""
    left_over, in_all = market.split(proof.gradient)[0] / market.hours, market.split(unserved)[0]
    by_rows = in_all - left_over

    def cost(power: np.ndarray, shedding_at: np.ndarray) -> np.ndarray:
        return power * np.where(power > 0, shedding_at, market.floor)

    charged = cost(left_over, market.ceiling) + by_rows * market.lost_load_price
    saved = (charged - cost(in_all, market.lost_load_price)) * (market.lost_load_price < market.ceiling)
    return proof.upper_bound - float((saved * (market.sheddable > 0) @ market.hours).sum())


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

    def plans_of_all_units(self) -> tuple[Plans, np.ndarray]:
        """The convexified schedule's plans and weights, with every twin given its own."""
        plans, twin = self.schedule.plans, self.oracle.twin
        order = np.argsort(plans.unit, kind="stable")
        counts = np.bincount(plans.unit, minlength=len(self.oracle.distinct))
        own_count, own_first = counts[twin], (np.cumsum(counts) - counts)[twin]
        unit = np.repeat(np.arange(len(twin)), own_count)
        nth = np.arange(len(unit)) - (np.cumsum(own_count) - own_count)[unit]
        rows = order[own_first[unit] + nth]
        return plans.take(rows)._replace(unit=unit), self.schedule.weight[rows]
