"""The oracle for a whole market: identical units once, each by the solver that fits it."""

import copy
from typing import Protocol

import numpy as np

from chp.case.wording import refusal
from chp.model.formulation import Formulation, UnitFormulation
from chp.model.market import Market
from chp.model.plans import Plans
from chp.model.units import Units
from chp.oracle import dynamic, fanout, milp
from chp.oracle.stuck import stuck_units
from chp.solver.budget import Budget, overtime

ORACLES = ("dp", "milp")
# Work below which a batch of the compiled kernel takes less time than handing it to a thread.
_WORTH_A_THREAD = 40_000


class Responder(Protocol):
    """What the master needs of an oracle. `Oracle` says what the fields mean."""

    market: Market
    zone: np.ndarray
    count: np.ndarray
    size: np.ndarray
    block: np.ndarray

    def respond(self, prices: np.ndarray, budget: Budget | None = None) -> Plans: ...


class Oracle:
    """Plans are for the `distinct` units, numbered from 0; `twin[unit]` is the one that stands for a unit.

    A distinct unit stands for `count` units of `size` MW in `zone`. Those with the same `block`
    maximise their profit together, because a user's rows tie them.
    """

    def __init__(
        self,
        market: Market,
        kind: str = "dp",
        formulation: UnitFormulation | None = None,
        scheduler: fanout.Scheduler = "threads",
    ) -> None:
        refuse_stuck_units(market)
        self.market = market
        self._merge_twins()
        self._make_batches(kind, formulation or Formulation(), scheduler)

    def _merge_twins(self) -> None:
        constrained = self.market.constrained[self.market.unit_at]
        self.distinct, self.twin, self.count = _twins(self.market.units, constrained)
        self.units, self.constrained = self.market.units.take(self.distinct), constrained[self.distinct]
        self.zone = self.units.zone
        self.size = np.maximum(self.units.power_max, -self.units.power_min).max(axis=1)

    def _make_batches(self, kind: str, formulation: UnitFormulation, scheduler: fanout.Scheduler) -> None:
        fits, workers = dynamic.fits(self.units), fanout.slots(scheduler)
        by_kernel = fits & ~self.constrained & (kind == "dp")
        self.by_milp = self._why_milp(kind, fits)
        programs = milp.unit_programs(self.market, self.distinct[~by_kernel], formulation)
        self.block, self.all_by_kernel = self._blocks(programs), not programs
        # A user's rows may tie any steps together, and a piece of their own may book a cost in any step.
        self.splittable = by_kernel | (~self.constrained & (formulation == Formulation()))
        batches = self._kernel_batches(by_kernel, workers) + _milp_batches(programs, workers)
        self._fanout = fanout.FanOut(batches, scheduler)

    def _why_milp(self, kind: str, fits_kernel: np.ndarray) -> str:
        """How many units the MILP solves, for each reason. Empty if it solves none."""
        reasons = {"under a UnitConstraint": self.constrained}
        reasons["with a cost that is not convex"] = ~fits_kernel & ~self.constrained
        if kind == "milp":
            reasons = {'because of oracle="milp"': np.ones(len(self.count), bool)}
        return ", ".join(f"{self.count[which].sum()} {why}" for why, which in reasons.items() if which.any())

    def _kernel_batches(self, by_kernel: np.ndarray, workers: int) -> list[fanout.Batch]:
        which = self.distinct[by_kernel]
        work = int(dynamic.work_of(self.units)[by_kernel].sum())
        count = min(workers, 1 + work // _WORTH_A_THREAD, len(which))
        shares = (which[i::count] for i in range(count))
        return [dynamic.DynamicBatch(share, self.market.units.take(share)) for share in shares]

    def _blocks(self, programs: list[milp.UnitProgram]) -> np.ndarray:
        leader = np.arange(len(self.distinct))
        for program in programs:
            leader[self.twin[program.which]] = self.twin[program.which[0]]
        return np.unique(leader, return_inverse=True)[1]

    def of(self, market: Market) -> "Oracle":
        """The same oracle for a market with the same units."""
        other = copy.copy(self)
        other.market = market
        return other

    def respond(self, prices: np.ndarray, budget: Budget | None = None) -> Plans:
        """The best plan of each distinct unit, in order. `Stopped` if the budget, or overtime, ends first."""
        worth = self.market.worth(prices)
        plans = Plans.join([Plans.none(*worth.shape[1:]), *self._fanout.respond(worth, budget or overtime())])
        return plans._replace(unit=self.twin[plans.unit]).take(np.argsort(plans.unit))


def refuse_stuck_units(market: Market) -> None:
    if problems := stuck_units(market, market.unit_at):
        raise refusal(market.case, problems)


def _milp_batches(programs: list[milp.UnitProgram], workers: int) -> list[fanout.Batch]:
    """A few units take most of the time, so many small batches keep the workers evenly busy."""
    count = min(24 * workers, len(programs))
    return [milp.MilpBatch(programs[i::count]) for i in range(count)]


def _twins(units: Units, alone: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first of each set of identical units, each unit's set, and the size of each."""
    first_with: dict[object, int] = {}
    first = np.zeros(len(alone), int)
    for g in range(len(alone)):
        data = g if alone[g] else b"".join([each[g : g + 1].tobytes() for each in units])
        first[g] = first_with.setdefault(data, g)
    return np.unique(first, return_inverse=True, return_counts=True)
