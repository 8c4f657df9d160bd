"""The search for a schedule, around the hull solution.

At the optimum of the Lagrangian nearly every unit follows one plan, and only a few mix several. So the
hull solution is almost a schedule, and its value is a lower bound on the cost of any. The search goes
through three stages, and stops as soon as its best schedule is within `gap` of its bound:

1. **Round** each mixed unit up, and dispatch that commitment (`rounding.py`, `dispatch.py`).
2. **Dive**: fix the largest units and solve the hull again, so that smaller ones make up for the
   rounding (`dive.py`).
3. **Widen**: solve the MILP with most commitments fixed and ever more of them open, those of least
   *regret* first (`regret.py`). A schedule costs the Lagrangian plus its uplifts, so one that changes a
   fixed commitment costs at least the hull value plus that regret. This lets the stage raise the bound,
   and with everything open it ends at the exact optimum.

On a grid, the hull is that of a market in which no unit can pass a radial line by being partly on
(`radial_units.py`), and only the last MILP adds limits until it is secure, so only it gives a bound. Orders
are accepted or rejected with each dispatch (`acceptances.py`), and without units that is all there is to do.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from chp.hull.log import announce
from chp.hull.request import Request
from chp.hull.solving import solve_hull
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.model.scales import NEGLIGIBLE_SHARE
from chp.oracle.fleet import Oracle
from chp.participants.grid.limits import Limits
from chp.results.layout import about_oracle
from chp.scheduling.dispatch import choices_in, dispatch, holding
from chp.scheduling.dive import dive
from chp.scheduling.outcome import (
    CAUTIOUS_OPTIONS,
    gap_is_met,
    is_refuted,
    require_solution,
    schedule_gap,
    schedule_result,
)
from chp.scheduling.oversized_units import with_oversized_units_capped
from chp.scheduling.radial_units import with_radial_units_capped
from chp.scheduling.regret import regrets
from chp.scheduling.rounding import Rounding
from chp.solver.budget import Budget
from chp.solver.highs import Solution
from chp.solver.program import Program

DEFAULT_GAP, _BOOK_GAP = 1e-3, 1e-10
# Commitments (unit-steps) left open in the first MILP, which takes a case of no more than that whole.
# Each further one has twice as many.
_FIRST_OPEN = 400
_FRACTION_NOISE = 1e-9  # a mean of whole numbers that is this close to one is whole
# The hull is a means here, so it need not be solved as sharply as for prices.
_HULL_TOL, _DIVE_TOL = 1e-7, 1e-6

_UNPOLISHED_ROW_TOLERANCE = 1e-9  # for a MILP solution that there is no time to dispatch again


def default_gap(market: Market) -> float:
    """A book's welfare is mostly what buyers would have paid at the cap, so a share of it says nothing.

    Beside a book, the usual gap is therefore taken of the units' part of the money only.
    """
    if not market.offers:
        return DEFAULT_GAP
    units, of_book = market.units, sum(np.abs(offers.cost) @ offers.quantity for offers in market.offers)
    # A negligible unit counts for nothing, and an oversized one for no more than the load.
    output = np.minimum(units.power_max, np.maximum(units.power_min, market.scales.load))
    counts = output.max(axis=1) >= NEGLIGIBLE_SHARE * market.scales.load
    of_units = np.abs(units.cost(units.may_on, output)) @ counts / 2
    return max(_BOOK_GAP, DEFAULT_GAP * of_units / (of_units + of_book or 1))


def gap_for_pricing(market: Market) -> float:
    """Prices can hang on the commitment, so a rule that needs one solves a small case exactly."""
    of_members = sum(int(own.own.program.integer.sum()) for own in market.non_convex)
    is_small = market.units.may_on.size + market.case.sizes.get("order", 0) + of_members <= _FIRST_OPEN
    return 0.0 if is_small else default_gap(market)


def search_schedule(oracle: Oracle, request: Request, gap: float) -> xr.Dataset:
    if (oracle.market.offers or oracle.market.choices) and not len(oracle.distinct):
        return _without_units(oracle.market, request, gap)
    search = ScheduleSearch(oracle, request, gap)
    search.round()
    if not search.done and oracle.market.units.may_on.size > _FIRST_OPEN:
        search.dive()
    if not search.done:
        search.widen()
    if not search.best.found:
        request.budget.check("any dispatch")
    best = require_solution(search.model, search.best, "any dispatch")
    schedule = schedule_result(search.model, best.x, search.bound, gap, request.budget)
    return schedule.assign_attrs(about_oracle(oracle))


def _without_units(market: Market, request: Request, gap: float) -> xr.Dataset:
    model = CommitmentProgram(market)
    found = require_solution(model, dispatch(model, market.units.must_on, gap=gap).solution, "the schedule")
    return schedule_result(model, found.x, model.currency(found.bound), gap, request.budget)


class ScheduleSearch:
    """`best` is the cheapest schedule so far, as a solution of `model`, and `bound` the best lower bound."""

    best: Solution

    def __init__(self, oracle: Oracle, request: Request, gap: float) -> None:
        self.market, self.request, self.budget, self.gap = oracle.market, request, request.budget, gap
        if (capped := with_radial_units_capped(self.market)) is not self.market:
            oracle = request.oracle_for(capped)
        self.hull = solve_hull(oracle, self._for_stage(_HULL_TOL))
        self.bound = self.hull.lower_bound
        self.rounding = Rounding(self.hull)
        self.model = CommitmentProgram(self.market, request.formulation)
        self.model.watchlist.limits = self.hull.limits
        self.near_hull = self._with_members_near_hull()

    def _with_members_near_hull(self) -> Program:
        """The program with each whole number of a member held wherever the hull solution has it whole."""
        program = self.model.program
        for name in (name for participant in self.market.non_convex for name in participant.choices):
            at, mean = program.columns[name], self.hull.schedule.participants.quantity(name)
            is_whole = (at >= 0) & (np.abs(mean - mean.round()) <= _FRACTION_NOISE)
            program = program.with_bounds(at[is_whole], *[mean[is_whole].round()] * 2)
        return program

    @property
    def cost(self) -> float:
        return self.model.currency(self.best.objective)

    @property
    def gap_reached(self) -> float:
        return schedule_gap(self.model, self.cost, self.bound)

    @property
    def done(self) -> bool:
        return gap_is_met(self.model, self.cost, self.bound, self.gap) or bool(self.budget.spent)

    def round(self) -> None:
        on = self.rounding.upward()[self.market.unit_at]
        self.best = dispatch(self.model, on, self.near_hull, gap=self.gap / 4).solution
        # A commitment may leave too little for what storage or links must take. The next stages find another.
        if self.best.status != "infeasible":
            require_solution(self.model, self.best, "the first dispatch")
        self._report("rounded")

    def dive(self) -> None:
        # A dive takes about eight rounds, which share the gap between them.
        on = dive(self.rounding, self._for_stage(_DIVE_TOL), allowed_loss=self.gap * abs(self.bound) / 8)
        self._keep_if_cheaper(on[self.market.unit_at])
        self._report("dived")

    def widen(self) -> None:
        nearest, mixed = self.rounding.nearest[self.market.unit_at], self.rounding.mixed[self.market.unit_at]
        regret = np.where(mixed, 0, regrets(self.hull, nearest, self.budget))
        count, options = _FIRST_OPEN + int(mixed.sum()), dict[str, Any]()
        program = with_oversized_units_capped(self.model, self.best, self.budget)
        while not self.done:
            cost_before = self.cost
            free, is_last = self._to_open(nearest, regret, count)
            found = self._solve_milp(self.model.fixed(nearest, free, program), is_last, options)
            self._take(found, is_last)
            milp_bound = self.model.currency(found.bound)
            if is_refuted(self.model, self.bound, self.best):
                self.bound = self.hull.lower_bound
            if not is_refuted(self.model, milp_bound, self.best):
                bound_if_a_fixed_one_changes = self.hull.lower_bound + regret[~free].min(initial=np.inf)
                self.bound = max(self.bound, min(milp_bound, bound_if_a_fixed_one_changes))
            self._report(f"{free.sum()} open")
            # The MILP stops at a cost that would do for the old bound. Any other end of the last is final.
            if is_last and (found.status != "target" or self.cost >= cost_before):
                if options:
                    return
                # The gap is still open, so the solver's tolerances have misled it.
                options = CAUTIOUS_OPTIONS
            count *= 2

    def _to_open(self, nearest: np.ndarray, regret: np.ndarray, count: int) -> tuple[np.ndarray, bool]:
        """About `count` commitments of least regret, and whether they are all that could lower the cost."""
        ranked, most_regret = np.sort(regret[np.isfinite(regret)]), self.cost - self.hull.lower_bound
        threshold = min(ranked[count] if count < len(ranked) else np.inf, most_regret)
        free = regret <= threshold
        if self.best.found:
            free |= self.model.commitment(self.best.x) != nearest
        return free, threshold >= most_regret

    def _take(self, found: Solution, is_last: bool) -> None:
        """Keep a MILP's commitment if it is cheaper, dispatched again to shed the MILP's tolerances."""
        if not found.found:
            self.best = found if is_last and not self.best.found else self.best
            return
        self._keep_if_cheaper(self.model.commitment(found.x), found if self.market.choices else None)
        no_time_for_that = self.budget.spent and found.objective < self.best.objective
        if no_time_for_that and self.model.violation(found.x) <= _UNPOLISHED_ROW_TOLERANCE:
            self.best = found

    def _solve_milp(self, program: Program, is_last: bool, options: dict[str, Any]) -> Solution:
        """Start from the best schedule so far, and stop at one that meets the gap."""
        good_enough = self.bound / (1 - self.gap * np.sign(self.bound))
        live = self.model.solver(
            program,
            single_round=not is_last,
            mip_rel_gap=0.99 * (self.gap if is_last else self.gap / 4),
            mip_abs_gap=1e-7,
            objective_target=good_enough / self.model.money,
            **options,
        )
        if self.best.found:
            live.suggest(np.arange(len(self.best.x)), self.best.x)
        return live.solve(self.budget if is_last else self._budget_for_early_milp())

    def _budget_for_early_milp(self) -> Budget:
        """It is a means to the next, so it may not take long over proving its own optimum."""
        budget = self.budget
        return budget.part(max(budget.remaining / 4, 1) if budget.seconds < np.inf else 10 + budget.elapsed)

    def _for_stage(self, tol: float) -> Request:
        """A quiet request for hull solutions, with half of the time that is left."""
        budget = self.budget.part(self.budget.remaining / 2)
        return replace(
            self.request,
            budget=budget,
            tol=tol,
            progress=False,
            start=None,
            start_limits=Limits.none(),
            canonical=False,
        )

    def _keep_if_cheaper(self, on: np.ndarray, with_choices_of: Solution | None = None) -> None:
        program = self.near_hull
        if with_choices_of:
            program = holding(self.model.program, choices_in(self.model, with_choices_of.x))
        elif self.best.found and np.array_equal(on, self.model.commitment(self.best.x)):
            return
        budget = self.budget if self.best.found else None
        found = dispatch(self.model, on, program, budget, self.gap / 4).solution
        self.best = min(self.best, found, key=lambda each: each.objective)

    def _report(self, stage: str) -> None:
        figures = f"cost {self.cost:,.10g}, bound {self.bound:,.10g}, gap {self.gap_reached:.1e}"
        announce(f"{stage}, {figures}", self.request.progress, self.budget)
