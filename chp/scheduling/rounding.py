"""Whole commitments near a convexified schedule.

The *nearest* gives each unit the plan of most weight. The *upward* one keeps it on wherever any of its
plans is on, which costs more but leaves no load unserved. A unit under a user's rows keeps its nearest.
"""

import numpy as np

from chp.hull.solution import Hull
from chp.model.algebra import groups
from chp.oracle import dynamic

_SLICE_MARGIN = 1e-6  # a plan that overlaps a unit's slice of the weights by less is not in it


class Rounding:
    """By (generator, time): the commitment of the `nearest` plan, their `mean`, and where it is `mixed`."""

    def __init__(self, hull: Hull) -> None:
        self.hull, self.market = hull, hull.oracle.market
        always = self.market.fleet.may_on
        self.nearest, self._on_in_any, self.mixed = always.copy(), always.copy(), np.zeros_like(always)
        self.mean = always * 1.0
        plans, weight = hull.schedule.mix.plans.units, hull.schedule.mix.unit_weight
        for rows, twins in zip(groups(plans.unit), groups(hull.oracle.twin), strict=True):
            generators, on = self.market.unit_at[twins], plans.on[rows]
            self.mixed[generators], self.mean[generators] = (on != on[0]).any(axis=0), weight[rows] @ on
            if len(twins) == 1:
                self.nearest[generators] = on[weight[rows].argmax()]
                self._on_in_any[generators] = on.any(axis=0)
            else:
                self._share_out(generators, on, weight[rows])

    def _share_out(self, twins: np.ndarray, on: np.ndarray, weight: np.ndarray) -> None:
        """Give each identical unit a slice of the plans' weights, so that together they stay near the mix."""
        longest_first = np.argsort(-on.sum(axis=1), kind="stable")
        on, edges = on[longest_first], np.cumsum(weight[longest_first]) * len(twins)
        for i, generator in enumerate(twins):
            first, middle, last = np.searchsorted(
                edges, i + np.array([_SLICE_MARGIN, 0.5, 1 - _SLICE_MARGIN])
            )
            self.nearest[generator], self._on_in_any[generator] = on[middle], on[first : last + 1].any(axis=0)

    def upward(self) -> np.ndarray:
        market, on = self.market, self.nearest.copy()
        at = np.flatnonzero(self.mixed.any(axis=1) & ~market.constrained)
        if len(at):
            units = market.fleet.take(at)
            # The oracle closes any gap that is too short for a stop.
            forced = dynamic.DynamicBatch(
                at, units._replace(must_on=units.must_on | self._on_in_any[at]), market.fleet_terms.take(at)
            )
            plans = forced.respond(market.worth(self.hull.prices))
            on[at] = np.where(np.isfinite(plans.cost)[:, None], plans.on, on[at])
        return on
