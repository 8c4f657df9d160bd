"""The oracle for a whole market: identical units once, each by the solver that fits it."""

import copy

import numpy as np

from chp.case.wording import refusal
from chp.model.formulation import Formulation, UnitFormulation
from chp.model.generator_terms import GeneratorTerms
from chp.model.market import Market
from chp.model.plans import Plans, Response
from chp.model.units import Units
from chp.oracle import dynamic, fanout, milp
from chp.oracle.members import Members
from chp.oracle.stuck import stuck_units
from chp.solver.budget import Budget, overtime

ORACLES = ("dp", "milp")
# Work below which a batch of the compiled kernel takes less time than handing it to a thread.
_WORTH_A_THREAD = 40_000


class Oracle:
    """Finds the most profitable plan of each unit and member at given prices.

    Plans are for the `distinct` units, numbered from 0; `twin[unit]` is the one that stands for a unit.

    A distinct unit has its `terms`, and stands for `count` units of `size` MW. Those with the same `block`
    maximise their profit together, because a user's rows tie them. Each of the `members` is on its own.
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
        self.members = Members(market, market.non_convex, scheduler=scheduler)

    def _merge_twins(self) -> None:
        constrained = self.market.constrained[self.market.unit_at]
        own_terms = self.market.fleet_terms.take(self.market.unit_at) if self.market.constraint_rows else None
        self.distinct, self.twin, self.count = _twins(self.market.units, own_terms, constrained)
        self.units, self.constrained = self.market.units.take(self.distinct), constrained[self.distinct]
        self.terms = self._terms_of(self.distinct)
        self.size = np.maximum(self.units.power_max, -self.units.power_min).max(axis=1)

    def _terms_of(self, units: np.ndarray) -> GeneratorTerms:
        return self.market.fleet_terms.take(self.market.unit_at[units])

    def _make_batches(self, kind: str, formulation: UnitFormulation, scheduler: fanout.Scheduler) -> None:
        workers, by_kernel = fanout.slots(scheduler), ~self.constrained & (kind == "dp")
        why = "under a UnitConstraint" if kind == "dp" else 'because of oracle="milp"'
        self.by_milp = "" if by_kernel.all() else f"{self.count[~by_kernel].sum()} {why}"
        programs = milp.unit_programs(self.market, self.distinct[~by_kernel], formulation)
        self.block, self.all_by_kernel = self._blocks(programs), not programs
        # A user's rows may tie any steps together, and a piece of their own may book a cost in any step.
        self.splittable = by_kernel | (~self.constrained & (formulation == Formulation()))
        needs_paths = self.units.non_convex_cost() & self.units.ramped()  # for `non_convex.py`
        batches = [
            *self._kernel_batches(by_kernel & needs_paths, workers),
            *self._kernel_batches(by_kernel & ~needs_paths, workers),
            *_milp_batches(programs, workers),
        ]
        self._fanout = fanout.FanOut(batches, scheduler)

    def _kernel_batches(self, by_kernel: np.ndarray, workers: int) -> list[fanout.Batch]:
        which = self.distinct[by_kernel]
        work = int(dynamic.work_of(self.units)[by_kernel].sum())
        count = min(workers, 1 + work // _WORTH_A_THREAD, len(which))
        shares = (which[i::count] for i in range(count))
        return [
            dynamic.DynamicBatch(share, self.market.units.take(share), self._terms_of(share))
            for share in shares
        ]

    def _blocks(self, programs: list[milp.UnitProgram]) -> np.ndarray:
        leader = np.arange(len(self.distinct))
        for program in programs:
            leader[self.twin[program.which]] = self.twin[program.which[0]]
        return np.unique(leader, return_inverse=True)[1]

    def of(self, market: Market) -> "Oracle":
        """Return a copy of this oracle for another market with the same units."""
        other = copy.copy(self)
        other.market = market
        return other

    def with_convex_as_member(self) -> "Oracle":
        """Return an oracle with the convex participants as one more member, not dualised (thesis 3.6)."""
        market = self.market
        convex = [participant for participant in market.participants if participant.is_convex]
        other = self.of(market.without(convex))
        other.members = Members(market, market.non_convex, convex, self.members.scheduler)
        return other

    @property
    def block_by_owner(self) -> np.ndarray:
        """The block of each distinct unit, and then of each member."""
        return np.append(self.block, self.block.max(initial=-1) + 1 + np.arange(len(self.members)))

    def respond(self, prices: np.ndarray, budget: Budget | None = None) -> Plans:
        """Return each distinct unit's best plan, in order. Raise `Stopped` if time runs out first.

        Without a `budget` it runs on overtime.
        """
        none = Plans.none(self.market.products, len(self.market.time))
        plans = Plans.join([none, *self._fanout.respond(self.market.worth(prices), budget or overtime())])
        return plans._replace(unit=self.twin[plans.unit]).take(np.argsort(plans.unit))

    def respond_with_members(self, prices: np.ndarray, budget: Budget | None = None) -> Response:
        x = self.members.respond(self.market.worth(prices), budget)
        return Response(self.respond(prices, budget), self.members.plans(x))


def refuse_stuck_units(market: Market) -> None:
    if problems := stuck_units(market, market.unit_at):
        raise refusal(market.case, problems)


def _milp_batches(programs: list[milp.UnitProgram], workers: int) -> list[fanout.Batch]:
    """Split programs into many small batches, to keep workers evenly busy though a few units are slow."""
    count = min(24 * workers, len(programs))
    return [milp.MilpBatch(programs[i::count]) for i in range(count)]


def _twins(
    units: Units, terms: GeneratorTerms | None, alone: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Group identical units. Return the first of each group, each unit's group, and the groups' sizes."""
    first_with: dict[object, int] = {}
    first = np.zeros(len(alone), int)
    # Most units differ in a few numbers, which spares the comparison of all their data.
    outline = np.column_stack([units.zone, units.power_max[:, 0], units.base_cost[:, 0]])
    _, like, alike = np.unique(outline, axis=0, return_inverse=True, return_counts=True)
    alone = alone | (alike[like] == 1)
    for g in range(len(alone)):
        data = g if alone[g] else b"".join([field[g : g + 1].tobytes() for field in units])
        first[g] = first_with.setdefault((data, terms.fingerprint(g) if terms else None), g)
    return np.unique(first, return_inverse=True, return_counts=True)
