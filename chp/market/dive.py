"""Round the convexified schedule to a commitment, the largest units first."""

from dataclasses import replace

import numpy as np

from chp.market.request import Request
from chp.methods.hull import Hull, solve_hull
from chp.model.market import Market
from chp.oracle import dynamic

# Each round fixes the open units down to this share of the largest that is mixed.
_SHARE = 0.6
_ROUNDS = 20


class Rounding:
    """Commitments of all generators near a hull solution, over (generator, time)."""

    def __init__(self, hull: Hull) -> None:
        self.hull, market = hull, hull.oracle.market
        self.nearest, self.mixed = market.fleet.may_on.copy(), np.zeros(market.fleet.may_on.shape, bool)
        self._any = self.nearest.copy()
        plans, weight = hull.master.mix(hull.proof)
        rows_of, twins_of = _groups(plans.unit), _groups(hull.oracle.twin)
        for rows, twins in zip(rows_of, twins_of, strict=True):
            at = market.unit_at[twins]
            self.mixed[at] = (plans.on[rows] != plans.on[rows[0]]).any(axis=0)
            if len(twins) == 1:
                self.nearest[at] = plans.on[rows[weight[rows].argmax()]]
                self._any[at] = plans.on[rows].any(axis=0)
                continue
            # Identical units share the plans out, so that together they stay near the mix.
            rows = rows[np.argsort(-plans.on[rows].sum(axis=1), kind="stable")]
            edges = np.cumsum(weight[rows]) * len(twins)
            for i, generator in enumerate(at):
                first, middle, last = np.searchsorted(edges, i + np.array([1e-6, 0.5, 1 - 1e-6]))
                self.nearest[generator] = plans.on[rows[middle]]
                self._any[generator] = plans.on[rows[first : last + 1]].any(axis=0)

    def upward(self) -> np.ndarray:
        """On wherever any plan is on, which leaves no load unserved that the mix served."""
        market, on = self.hull.oracle.market, self.nearest.copy()
        at = np.flatnonzero(self.mixed.any(axis=1) & ~market.constrained)
        if len(at):
            units = market.fleet.take(at)
            # The oracle closes any gap that is too short for a stop.
            forced = dynamic.DynamicBatch(at, units._replace(must_on=units.must_on | self._any[at]))
            plans = forced.respond(market.worth(self.hull.at_best.prices))
            on[at] = np.where(np.isfinite(plans.cost)[:, None], plans.on, on[at])
        return on


def _groups(member: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(member, kind="stable"), np.cumsum(np.bincount(member)))[:-1]


def dive(hull: Hull, request: Request, allowed: float) -> np.ndarray:
    """Fix the large units and price again, so that smaller ones make up for each rounding.

    Where rounding to the nearest plan costs more than `allowed`, rounding up is tried too.
    """
    market: Market = hull.oracle.market
    size, rounding = market.fleet.power_max.max(axis=1), Rounding(hull)
    limits = replace(request.limits, tol=1e-6, progress=False)
    for _ in range(_ROUNDS):
        if not (mixed := rounding.mixed.any(axis=1)).any() or request.budget.spent:
            break
        fixed = (size >= _SHARE * size[mixed].max()) & ~market.indifferent
        # Units that a user's rows tie together can only be fixed together.
        fixed |= market.constrained & (fixed & market.constrained).any()
        fleet, before, tried = rounding.hull.oracle.market.fleet, rounding.hull, []
        for on in (rounding.nearest, rounding.upward()):
            held = {
                name: np.where(fixed[:, None], on, getattr(fleet, name)) for name in ("must_on", "may_on")
            }
            oracle = request.oracle_for(market.with_fleet(fleet._replace(**held)))
            tried.append(solve_hull(oracle, request.method, limits, before.at_best.prices))
            if tried[-1].proof.upper_bound - before.lower_bound <= allowed:
                break
        best = min(tried, key=lambda each: each.proof.upper_bound)
        if best.status != "optimal":
            break
        rounding = Rounding(best)
    return rounding.upward()
