"""The dynamic programme as an oracle: the call of its compiled kernels."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from chp.model.generator_terms import GeneratorTerms, switches
from chp.model.plans import Plans
from chp.model.units import Units
from chp.oracle.kernel import best_non_convex_responses, best_responses
from chp.oracle.records import Packed, packed, paths, workspace
from chp.solver.budget import Budget

# A step of a unit whose ramps bind counts as several.
_RAMPED = 3
# The cost that each of the `SWITCHES` has in the kernel's data.
_COST_OF_SWITCH = ("base_cost", "startup_cost", "shutdown_cost")


# The room for a unit's paths through the ranges of its cost, which grows if any needs more.
_FIRST_PATHS = 64


class DynamicBatch:
    """Some `units` with their `terms`, whose plans are to be labelled `which`."""

    def __init__(self, which: np.ndarray, units: Units, terms: GeneratorTerms) -> None:
        self.which, self.terms, self.fleet = which, terms, packed(units)
        self._work, self._any_ramped = int(work_of(units).sum()), bool(units.ramped().any())
        self._reserve_cost = units.reserve_cost.transpose(0, 2, 1) if units.reserve_cost.any() else None
        self._switch_costs = {cost: getattr(units, cost) for cost in _COST_OF_SWITCH[: terms.switch_count]}

    def respond(self, row_worth: np.ndarray, budget: Budget | None = None) -> Plans:
        """Return each unit's best plan. The kernel is brief, so it ignores the budget."""
        of_products, of_switches = np.split(self.terms.worth(row_worth), [self.terms.products], axis=1)
        if self._reserve_cost is not None:
            of_products[:, 1:] -= self._reserve_cost
        # What being on, starting and stopping earn is taken off their costs, and put back afterwards.
        for switch, (name, cost) in enumerate(self._switch_costs.items()):
            self.fleet.data[name] = cost - of_switches[:, switch]
        plans = _solve(self.fleet, of_products, self._work, ramped=self._any_ramped)
        if self._reserve_cost is not None:
            plans.step_cost[:] += (plans.quantity[:, 1:] * self._reserve_cost).sum(axis=1)
        if count := self.terms.switch_count:
            plans.step_cost[:] += np.einsum(
                "gst,gst->gt", switches(plans.on, self.terms.initial_on, count), of_switches
            )
        return plans._replace(unit=self.which)

    @contextmanager
    def forcing(self, step: int, on: np.ndarray) -> Iterator[None]:
        """Force each unit on or off in one step, as `on` says, for the length of a `with` block."""
        units, data = self.fleet.units, self.fleet.data[:, step]
        before = units.copy(), data.copy()
        units["may_stay_off"] &= ~on
        data["must_on"] |= on
        data["may_on"] &= on
        yield
        units[:], data[:] = before


def _solve(fleet: Packed, worth: np.ndarray, work: int, *, ramped: bool) -> Plans:
    (count, steps, segments), offers = fleet.segments.shape, fleet.offers.shape[1]
    plans = Plans(
        np.arange(count), np.empty((count, steps), bool), np.zeros(worth.shape), np.empty((count, steps))
    )
    worth, room = np.ascontiguousarray(worth), _FIRST_PATHS
    if ramped and not fleet.units["is_convex"].all():
        while not best_non_convex_responses(
            work, fleet, worth, workspace(steps, segments, offers, room), paths(steps, room), *plans[1:]
        ):
            room *= 4
    elif count:
        best_responses(
            work, fleet, worth, workspace(steps, segments, offers, steps + 1 if ramped else 0), *plans[1:]
        )
    return plans


def work_of(units: Units) -> np.ndarray:
    """Estimate each unit's time in the kernel, in steps of a unit without ramps."""
    return np.where(units.ramped(), _RAMPED, 1) * units.power_min.shape[1]


def feasible(units: Units) -> np.ndarray:
    """Return which units have a feasible schedule. Costs and reserve play no part, so they are dropped."""
    room = (units.power_max - units.power_min).clip(0)[..., None]
    units = units._replace(width=room, slope=np.zeros(room.shape), reserve_max=0 * units.reserve_direction)
    worth, work = np.zeros(room.shape).transpose(0, 2, 1), int(work_of(units).sum())
    return np.isfinite(_solve(packed(units), worth, work, ramped=bool(units.ramped().any())).cost)
