"""Where a plan can be cut into independent excursions from a unit's base plan.

If two plans are in the same state after some step, either may go on as the other does. So a plan that
leaves the base in the morning and again in the evening holds two choices, which can be made apart.
The state is all that the future depends on: on or off, for how long as far as minimum times and start
types remember, and whether the unit is about to stop.

The outputs need not be the same. A plan is cut wherever the ramps allow every way across: from the end of
any excursion that stops there, or from the base, to the beginning of any that starts there.
"""

from typing import Any, NamedTuple

import numpy as np

from chp.case.reserves import DOWN, UP
from chp.model.plans import Plans
from chp.model.units import Units
from chp.oracle.fleet import Oracle

_RAMP_ROUNDING_SHARE = 1e-12
_WIDER = (np.minimum, np.maximum) * 2  # for each side of `Junctions`


class Junctions(NamedTuple):
    """The range of outputs on either side of each boundary between steps, by (plan, time).

    Output is from `lowest` to `highest` before. After, with its reserves, it spans `bottom` to `top`.
    """

    lowest: np.ndarray
    highest: np.ndarray
    bottom: np.ndarray
    top: np.ndarray

    @classmethod
    def between(
        cls, power_before: np.ndarray, on: np.ndarray, quantity: np.ndarray, directions: np.ndarray
    ) -> "Junctions":
        """Return the junctions from `power_before` to steps with this commitment and these quantities.

        The products run along the second axis of `quantity`.
        """
        power = quantity[:, 0]
        up, down = (
            sum(quantity[:, 1 + at] for at in np.flatnonzero(directions == way)) for way in (UP, DOWN)
        )
        return cls(
            power_before, power_before, np.where(on, power - down, np.inf), np.where(on, power + up, -np.inf)
        )

    def take(self, which: Any) -> "Junctions":
        return Junctions(*(side[which] for side in self))

    def joined(self, other: "Junctions") -> "Junctions":
        return Junctions(*(wider(*pair) for wider, *pair in zip(_WIDER, self, other, strict=True)))

    def widen(self, other: "Junctions", before_at: Any, after_at: Any) -> None:
        """Widen the ranges in place to include another's, at `before_at` and `after_at`."""
        places = (before_at, before_at, after_at, after_at)
        for wider, side, at, values in zip(_WIDER, self, places, other, strict=True):
            wider.at(side, at, values)


def drop_unpaid_reserve(oracle: Oracle, plans: Plans, prices: np.ndarray) -> None:
    """Remove spinning reserve that earns nothing from the plans of units with ramps, in place.

    Reserve takes up the ramp, and so keeps a plan from being split. Dropping it pays on a grid, where single
    large units set prices for hours and need many excursions.
    """
    market = oracle.market
    is_unpaid = oracle.terms.worth(market.worth(prices))[:, 1 : market.products] == 0
    is_unpaid &= market.while_on[1:, None] & (oracle.splittable & oracle.units.ramped())[:, None, None]
    plans.quantity[:, 1:][is_unpaid] = 0


class States:
    """Tests of where a unit can pass from one plan to another. They hold only for `splittable` units."""

    def __init__(self, units: Units, splittable: np.ndarray) -> None:
        self.units, self.splittable, self.ramped = units, splittable, units.ramped()
        self.remembered_off = np.maximum(units.min_down, units.type_lag[:, -1])
        self.minds_stop = np.isfinite(units.shutdown_power_limit) | (units.shutdown_floor > 0)

    def same(self, unit: np.ndarray, on: np.ndarray, other_on: np.ndarray) -> np.ndarray:
        """Return by (plan, time) whether two plans of `unit` are in the same state after each step."""
        same = np.ones(on.shape, bool)
        if len(rows := np.flatnonzero((on != other_on).any(axis=1))):
            state, other_state = (
                self._commitment_state(unit[rows], commitment[rows]) for commitment in (on, other_on)
            )
            same[rows] = (state == other_state).all(axis=0)
        return same

    def allow(self, unit: np.ndarray, junctions: Junctions) -> np.ndarray:
        """Return whether the ramps allow going from every output before a junction to every one after.

        With only one output before, every continuation comes from a feasible plan, and so is allowed.
        """
        (lowest, highest, bottom, top), units = junctions, self.units
        up, down = (
            ramp[unit, None] * (1 + _RAMP_ROUNDING_SHARE) for ramp in (units.ramp_up, units.ramp_down)
        )
        return (lowest == highest) | ((top - lowest <= up) & (highest - bottom <= down))

    def _commitment_state(self, unit: np.ndarray, on: np.ndarray) -> np.ndarray:
        """Return by (3, plan, time) whether it is on, its age in that state, and whether it stops next."""
        units, step = self.units, np.arange(on.shape[1])
        switched = on != np.column_stack([units.initial_on[unit], on[:, :-1]])
        since = np.maximum.accumulate(np.where(switched, step, -1), axis=1)
        remembered = np.where(on, units.min_up[unit, None], self.remembered_off[unit, None])
        age = np.minimum(step + 1 - since, remembered)
        # The initial state's minimum time binds all plans alike, but its start types count from elsewhere.
        # So a unit that has been off all along, and is not yet cold, has an age of its own: 0.
        is_warm = ~on & (step + 1 < units.type_first_step[unit, -1:])
        age = np.where(since < 0, np.where(is_warm, 0, remembered), age)
        stops_next = np.pad(~on[:, 1:], [(0, 0), (0, 1)]) & self.minds_stop[unit, None]
        return np.stack([on, age, on & stops_next])
