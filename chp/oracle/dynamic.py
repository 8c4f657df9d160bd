"""The dynamic programme as an oracle: whom it fits, and the call of its compiled kernel."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from chp.model.plans import Plans
from chp.model.units import Units
from chp.oracle.kernel import best_responses
from chp.oracle.records import packed, workspace
from chp.solver.budget import Budget

# A step of a unit whose ramps bind counts as several.
_RAMPED = 3


def fits(units: Units) -> np.ndarray:
    """Whom the programme solves exactly."""
    return ~units.non_convex_cost()


class DynamicBatch:
    """Some `units`, whose plans are to be labelled `which`."""

    def __init__(self, which: np.ndarray, units: Units) -> None:
        self.which, self.work, self.shape = which, int(work_of(units).sum()), units.width.shape
        self._any_ramped, self.fleet = bool(units.ramped().any()), packed(units)

    def respond(self, worth: np.ndarray, budget: Budget | None = None) -> Plans:
        """The kernel is brief, so it does not look at the budget."""
        count, steps, segments = self.shape
        on, cost = np.empty((count, steps), bool), np.empty((count, steps))
        plans = Plans(self.which, on, np.empty((count, *worth.shape[1:])), cost)
        if count:
            work = workspace(steps, segments, ramped=self._any_ramped)
            best_responses(self.work, self.fleet, np.ascontiguousarray(worth), work, *plans[1:])
        return plans

    @contextmanager
    def forcing(self, step: int, on: np.ndarray) -> Iterator[None]:
        """Within this, each unit must be `on`, or must be off, in one step."""
        units, data = self.fleet.units, self.fleet.data[:, step]
        before = units.copy(), data.copy()
        units["may_stay_off"] &= ~on
        data["must_on"] |= on
        data["may_on"] &= on
        yield
        units[:], data[:] = before


def work_of(units: Units) -> np.ndarray:
    """How long each takes, in steps of a unit without ramps."""
    return np.where(units.ramped(), _RAMPED, 1) * units.power_min.shape[1]


def feasible(units: Units) -> np.ndarray:
    """Who has any schedule at all. Costs and reserve play no part in that, so every unit fits."""
    room = (units.power_max - units.power_min).clip(0)[..., None]
    units = units._replace(width=room, slope=np.zeros(room.shape))
    worth = np.zeros((units.zone.max(initial=0) + 1, 1, units.power_min.shape[1]))
    return np.isfinite(DynamicBatch(np.arange(len(units.zone)), units).respond(worth).cost)
