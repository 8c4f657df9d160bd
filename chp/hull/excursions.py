"""Where a plan can be cut into independent excursions from a unit's base plan.

If two plans are in the same state after some step, either may go on as the other does. So a plan that
leaves the base in the morning and again in the evening holds two choices, which can be made apart.
The state is all that the future depends on: on or off, for how long as far as minimum times and start
types remember, whether the unit is about to stop, and its output if a ramp can bind.
"""

import numpy as np

from chp.model.units import Units


class States:
    """Compares plans of these units. The answer holds only for those that are `splittable`."""

    def __init__(self, units: Units, splittable: np.ndarray) -> None:
        self.units, self.splittable, self.ramped = units, splittable, units.ramped()
        self.remembered_off = np.maximum(units.min_down, units.type_lag[:, -1])
        self.minds_stop = np.isfinite(units.shutdown_power_limit) | (units.shutdown_floor > 0)

    def same(
        self, unit: np.ndarray, on: np.ndarray, other_on: np.ndarray, same_output: np.ndarray
    ) -> np.ndarray:
        """By (plan, time): whether two plans of `unit` are in the same state after each step."""
        same = same_output | ~self.ramped[unit, None]
        if len(rows := np.flatnonzero((on != other_on).any(axis=1))):
            own, other = (
                self._commitment_state(unit[rows], commitment[rows]) for commitment in (on, other_on)
            )
            same[rows] &= (own == other).all(axis=0)
        return same

    def _commitment_state(self, unit: np.ndarray, on: np.ndarray) -> np.ndarray:
        """By (3, plan, time): whether it is on, its age in that state, and whether it stops next."""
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
