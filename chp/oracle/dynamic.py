"""The dynamic programme as an oracle: whom it fits, and the call of its compiled kernel."""

from dataclasses import dataclass

import numpy as np

from chp.model.plans import Plans
from chp.model.units import Units
from chp.oracle.compiled import call
from chp.oracle.kernel import best_responses, workspace
from chp.solver.budget import Budget


def fits(units: Units) -> np.ndarray:
    """Whom the programme solves exactly."""
    capped = np.array(
        [(most > 0) & (most < np.inf) for most in (units.reserve_up_max, units.reserve_down_max)]
    )
    return ~units.non_convex_cost() & ~(capped.any(axis=0) & units.ramped())


@dataclass(frozen=True)
class DynamicBatch:
    """Some `units`, whose plans are to be labelled `which`."""

    which: np.ndarray
    units: Units

    def respond(self, worth: np.ndarray, budget: Budget | None = None) -> Plans:
        """The kernel is brief, so it does not look at the budget."""
        count, steps, segments = self.units.width.shape
        plans = Plans(
            self.which, np.empty((count, steps), bool), np.empty((count, *worth.shape[1:])), np.empty(count)
        )
        arguments = (self.units, np.ascontiguousarray(worth), *workspace(steps, segments), *plans[1:])
        if count:
            call(best_responses, arguments)
        return plans


def feasible(units: Units) -> np.ndarray:
    """Who has any schedule at all. Costs and reserve play no part in that, so every unit fits."""
    worth = np.zeros((units.zone.max(initial=0) + 1, 1, units.power_min.shape[1]))
    return np.isfinite(DynamicBatch(np.arange(len(units.zone)), units).respond(worth).cost)
