"""How good a schedule must be, and how much effort goes into making it better than that."""

from dataclasses import dataclass, replace

import numpy as np

from chp.model.market import Market
from chp.model.scales import NEGLIGIBLE_SHARE

DEFAULT_GAP, _BOOK_GAP = 1e-3, 1e-10
# A case with no more integer variables than this goes to the MILP whole.
SMALL = 400
# The share of the uplift that may stay in doubt.
_SETTLED_SHARE = 0.1
_CHEAP_EFFORT, _FULL_EFFORT = 0.04, 0.27
# How many small MILPs must fail in a row before effort has stopped paying.
IDLE_JOBS, _IDLE_JOBS_IN_A_STUDY = 6, 2
# The gap that a study must prove, as a multiple of the default one.
_STUDY_GAPS = 20
# A gap below this is within the tolerance of the hull value that the search starts from.
_LEAST_WANTED_GAP = 2e-7


@dataclass(frozen=True)
class Goal:
    """The search goes on until it meets `gap`, and then the schedule is `optimal`.

    With any `effort` it goes further while that pays, until the uplift at hull prices is known to a tenth.
    The effort is how long it goes on without progress, as a share of its patience (see `Judge`). This further
    search ends once `time_share` of a time limit has passed. It is brief once the gap and the `aim` are met.
    """

    gap: float
    effort: float = 0.0
    time_share: float = 1.0
    aim: float = np.inf
    idle_jobs: int = IDLE_JOBS

    @classmethod
    def to_commit(cls, market: Market, gap: float | None) -> "Goal":
        """Return the goal of `chp.commit`. With no `gap`, it also takes improvements that come cheaply."""
        return cls(default_gap(market), _CHEAP_EFFORT) if gap is None else cls(gap)

    @classmethod
    def to_settle(cls, market: Market) -> "Goal":
        """Return a goal of full effort, since any cost above the optimum would be reported as uplift."""
        return cls(default_gap(market), _FULL_EFFORT)

    @classmethod
    def to_price(cls, market: Market, time_share: float = 1.0) -> "Goal":
        """Return `to_settle`'s goal, but exact for a small case, since prices depend on the commitment."""
        of_members = sum(
            int(participant.standalone.program.integer.sum()) for participant in market.non_convex
        )
        is_small = market.units.may_on.size + market.case.sizes.get("order", 0) + of_members <= SMALL
        return cls(0.0 if is_small else default_gap(market), _FULL_EFFORT, time_share)

    @classmethod
    def to_study(cls, market: Market) -> "Goal":
        """Return `to_price`'s goal with less to prove, so that one hard day does not take hours."""
        goal = cls.to_price(market)
        return replace(goal, gap=_STUDY_GAPS * goal.gap, aim=goal.gap, idle_jobs=_IDLE_JOBS_IN_A_STUDY)

    @property
    def is_cheap(self) -> bool:
        """Whether a dive is all the effort that is wanted beyond the gap."""
        return self.effort <= _CHEAP_EFFORT

    def wanted_gap(self, cost: float, hull_value: float) -> float:
        """Return the gap at which no more effort is needed, for a schedule of this cost."""
        if not self.effort or not 0 < abs(cost) < np.inf:
            return self.gap
        return min(
            self.gap, self.aim, max(_SETTLED_SHARE * (cost - hull_value) / abs(cost), _LEAST_WANTED_GAP)
        )


def default_gap(market: Market) -> float:
    """Return the default relative gap, scaled down to the units' share of the money if there is a book.

    A book's welfare is mostly what buyers would have paid at the cap, so a share of it says nothing.
    """
    if not market.offers:
        return DEFAULT_GAP
    units, of_book = market.units, sum(np.abs(offers.cost) @ offers.quantity for offers in market.offers)
    # A negligible unit counts for nothing, and an oversized one for no more than the load.
    output = np.minimum(units.power_max, np.maximum(units.power_min, market.scales.load))
    counts = output.max(axis=1) >= NEGLIGIBLE_SHARE * market.scales.load
    of_units = np.abs(units.cost(units.may_on, output)) @ counts / 2
    return max(_BOOK_GAP, DEFAULT_GAP * of_units / (of_units + of_book or 1))
