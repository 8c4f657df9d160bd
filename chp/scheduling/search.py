"""The search for a schedule, around the hull solution.

At the optimum of the Lagrangian nearly every unit follows one plan, and only a few mix several. So the
hull solution is almost a schedule, and its value is a lower bound on the cost of any. The search goes
through these stages, and stops as soon as its `Goal` is reached:

1. **Round** each mixed unit up, and dispatch that commitment (`rounding.py`, `dispatch.py`).
2. **Repair** any spill or shedding, with the units that the dispatch's own prices would switch (`repair.py`).
3. **Dive**: fix the largest units and solve the hull again, so that smaller ones make up for the
   rounding (`dive.py`).
4. **Improve** the schedule by small MILPs around it (`cores.py`, `neighbourhoods.py`), on two threads.
5. **Prove**: once that stops paying, one thread turns to raising the bound (`proof.py`). A small case
   goes there at once.

Effort is counted in work and not in seconds (`solver/lanes.py`), so the same input gives the same schedule.
On a grid, the hull is that of a market in which no unit can export too much by being partly on
(`export_limits.py`). Orders are accepted or rejected with each dispatch (`acceptances.py`), and without units
that is all there is to do.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from chp.hull.log import announce
from chp.hull.request import Request
from chp.hull.solving import solve_hull
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.participants.grid.limits import Limits
from chp.results.layout import about_oracle
from chp.scheduling.cores import Cores
from chp.scheduling.dispatch import choices_in, dispatch, holding, redispatched
from chp.scheduling.dive import dive
from chp.scheduling.export_limits import with_export_limits
from chp.scheduling.goal import SMALL, Goal
from chp.scheduling.neighbourhoods import Neighbourhoods
from chp.scheduling.outcome import require_solution, schedule_gap, schedule_result
from chp.scheduling.proof import Proof
from chp.scheduling.regret import Preferences
from chp.scheduling.repair import Blame, has_needless_imbalance
from chp.scheduling.rounding import Rounding
from chp.scheduling.standing import Finding, Job, Judge, Standing
from chp.solver.aside import meanwhile
from chp.solver.budget import Budget
from chp.solver.highs import Solution
from chp.solver.lanes import Lane, run_side_by_side
from chp.solver.program import Program

_FRACTION_NOISE = 1e-9  # a mean of whole numbers that is this close to one is whole
# The hull is a means here, so it need not be solved as sharply as for prices.
_HULL_TOL, _DIVE_TOL = 1e-7, 1e-6
# The entries of a model up to which a proof takes seconds, and up to which it can begin to in that time.
_QUICK, _MODEST = 50_000, 2_000_000
_LEAST_REPAIR_SHARE = 1e-9  # of the cost: a smaller saving is rounding


def search_schedule(oracle: Oracle, request: Request, goal: Goal) -> xr.Dataset:
    if (oracle.market.offers or oracle.market.choices) and not len(oracle.distinct):
        return _without_units(oracle.market, request, goal.gap)
    search = ScheduleSearch(oracle, request, goal)
    standing = search.run()
    if not standing.best.found:
        request.budget.check("any dispatch")
    best = require_solution(search.model, standing.best, "any dispatch")
    schedule = schedule_result(search.model, best.x, standing.bound, goal.gap, request.budget)
    return schedule.assign_attrs(about_oracle(oracle))


def _without_units(market: Market, request: Request, gap: float) -> xr.Dataset:
    model = CommitmentProgram(market)
    found = require_solution(model, dispatch(model, market.units.must_on, gap=gap).solution, "the schedule")
    return schedule_result(model, found.x, model.currency(found.bound), gap, request.budget)


class ScheduleSearch:
    """Runs the stages above. Schedules are solutions of `model`, and the `judge` keeps them.

    `restricted` returns that model's program with further bounds and rows, of which the hull knows nothing.
    """

    def __init__(
        self,
        oracle: Oracle,
        request: Request,
        goal: Goal,
        restricted: Callable[[CommitmentProgram], Program] = lambda model: model.program,
    ) -> None:
        self._restricted = restricted
        self.market, self.request, self.budget, self.goal = oracle.market, request, request.budget, goal
        if (limited := with_export_limits(self.market)) is not self.market:
            oracle = request.oracle_for(limited)
        # On a grid the hull keeps HiGHS busy, which leaves Python free. A user's code stays on this thread.
        has_own_code = self.market.extensions or request.formulation
        with meanwhile(lambda: self.model) if self._is_large_grid and not has_own_code else nullcontext():
            self.hull = solve_hull(oracle, self._for_hull(_HULL_TOL, self.budget))
        self.rounding = Rounding(self.hull)
        self.nearest = self.rounding.nearest[self.market.unit_at]
        self.model.watchlist.limits = self.hull.limits
        self.near_hull = self._with_members_near_hull()
        self.judge = Judge(self.model, self.hull.lower_bound, goal, self.budget)
        self._dispatch_gap = goal.gap / 4
        self._beyond_repair: Solution | None = None

    @property
    def _is_large_grid(self) -> bool:
        return bool(self.market.lines) and self.market.units.may_on.size > SMALL

    def _with_members_near_hull(self) -> Program:
        """Return the program with participants' integers fixed wherever the hull solution is integral."""
        program = self.model.program
        for name in (name for participant in self.market.non_convex for name in participant.choices):
            at, mean = program.columns[name], self.hull.schedule.participants.quantity(name)
            is_whole = (at >= 0) & (np.abs(mean - mean.round()) <= _FRACTION_NOISE)
            is_whole &= program.lower[at] < program.upper[at]
            held = mean[is_whole].round()
            program = program.with_bounds(at[is_whole], held, held)
        return program

    @cached_property
    def model(self) -> CommitmentProgram:
        model = CommitmentProgram(self.market, self.request.formulation)
        model.program = self._restricted(model)
        return model

    @cached_property
    def regret(self) -> np.ndarray:
        preferences = Preferences(self.hull.oracle.market, self.hull.prices)
        mixed = self.rounding.mixed[self.market.unit_at]
        return np.where(mixed, 0, preferences.regrets(self.nearest, self.budget))

    @cached_property
    def cores(self) -> Cores:
        return Cores(self.model, self.hull, self.nearest, self.budget)

    @cached_property
    def proof(self) -> Proof:
        return Proof(self.model, self.hull.lower_bound, self.nearest, self.regret)

    def run(self) -> Standing:
        judge, is_small = self.judge, self.nearest.size <= SMALL
        needs_cores = self._is_large_grid and self.goal.effort
        with meanwhile(lambda: (self.regret, self.cores)) if needs_cores else nullcontext():
            self.round()
        if not is_small:
            self.repair()
        has_dived = not is_small and self.dive()
        lane = Lane[Finding]()
        while not judge.is_over(standing := judge.standing(), lane.clock) and (
            is_small or not standing.best.found
        ):
            self._record("proved", self._prove(standing, lane))
        self.repair()
        standing = judge.standing()
        is_enough = has_dived and self.goal.is_cheap and judge.meets(standing, self.goal.gap)
        if not (is_small or is_enough or judge.is_over(standing)):
            self.improve()
            self.repair()
        return judge.standing()

    def round(self) -> None:
        on = self.rounding.upward()[self.market.unit_at]
        first = dispatch(self.model, on, self.near_hull, gap=self._dispatch_gap).solution
        # A commitment may leave too little for what storage or links must take. The next stages find another.
        if first.status != "infeasible":
            require_solution(self.model, first, "the first dispatch")
        self._record("rounded", Finding(first))

    def repair(self) -> None:
        """Remove needless shedding and spill even if the gap is met: they set prices at the cap or floor."""
        while not self.budget.spent and self._needs_repair(standing := self.judge.standing()):
            best = standing.best
            cheaper = best.objective - _LEAST_REPAIR_SHARE * abs(best.objective)
            if found := next((found for found in self._repairs(best) if found.objective < cheaper), None):
                self._record("repaired", Finding(found))
            else:
                self._beyond_repair = best

    def _repairs(self, best: Solution) -> Iterator[Solution]:
        """Yield attempts at a schedule with less imbalance, the quickest first."""
        model, blame = self.model, Blame(self.model, best)
        program = holding(model.program, choices_in(model, best.x))
        yield dispatch(model, blame.with_worst_unit_switched(), program, self.budget).solution
        for neighbourhood in (blame.neighbourhood(self.regret), blame.cheapest_units(self.regret)):
            budget = self.budget.metered(Job(Lane(), self.judge.patience))
            if (
                neighbourhood.open.any()
                and (found := self.cores.solve(model, best, neighbourhood, budget)).found
            ):
                yield redispatched(model, found, self.budget, self._dispatch_gap)

    def _needs_repair(self, standing: Standing) -> bool:
        best = standing.best
        if not len(best.row_dual) or best is self._beyond_repair or self.judge.meets(standing, 0):
            return False
        return has_needless_imbalance(self.model, best, self.hull)

    def dive(self) -> bool:
        """Dive if that is worthwhile, and return whether it was.

        On a grid a dive takes as long as the hull, and cores do better.
        """
        judge, best = self.judge, (standing := self.judge.standing()).best
        if judge.is_over(standing) or (self.model.grid and best.found):
            return False
        share = self.goal.time_share if judge.meets(standing, self.goal.gap) else 1.0
        request = self._for_hull(_DIVE_TOL, self.budget.part(share * self.budget.remaining))
        # A dive takes about eight rounds, which share the gap between them.
        allowed_loss = judge.wanted_gap(standing) * abs(standing.bound) / 8
        on, budget = dive(self.rounding, request, allowed_loss), self.budget if best.found else None
        found = dispatch(self.model, on[self.market.unit_at], self.near_hull, budget, self._dispatch_gap)
        self._record("dived", Finding(found.solution))
        return True

    def improve(self) -> None:
        # The cores are made here, since both threads use them.
        judge, _ = self.judge, self.cores
        models = self.model, self.model.for_another_thread()
        choices = [
            Neighbourhoods(model, self.rounding, self.regret, seed) for seed, model in enumerate(models)
        ]

        def lead(lane: Lane[Finding]) -> None:
            cost_at_proof = np.inf
            while not judge.is_over(standing := judge.standing(lane), lane.clock):
                # A rising bound is progress, but only a cheaper schedule is a reason to go back to cores.
                if standing.cost == cost_at_proof or self._is_time_to_prove(standing, lane.clock):
                    cost_at_proof = standing.cost
                    lane.publish(self._prove(standing, lane))
                    self._report("proved", lane)
                else:
                    lane.publish(self._try_core(models[0], choices[0], standing, lane))
                    if judge.standing(lane).cost < standing.cost:
                        self._report("improved", lane)

        def helper(lane: Lane[Finding]) -> None:
            while not lane.cancelled and not judge.is_over(standing := judge.standing(lane), lane.clock):
                lane.publish(self._try_core(models[1], choices[1], standing, lane))

        known, everything = run_side_by_side(lead, helper, lag=judge.patience / 8)
        judge.findings += everything if self.budget.spent else known

    def _is_time_to_prove(self, standing: Standing, clock: float) -> bool:
        """Whether to turn from cores to the proof.

        That is at once if the proof is quick, after a short stall if it may end the search, and otherwise
        after a long one.
        """
        judge, entries = self.judge, self.model.program.matrix.nnz
        allowed, uplift = self.goal.gap * abs(standing.cost), standing.cost - judge.hull_value
        is_promising = entries <= _MODEST and not judge.meets(standing, self.goal.gap)
        is_promising &= allowed >= uplift / 3 or standing.bound == judge.hull_value
        return entries <= _QUICK or judge.has_stalled(standing, clock, 0.5 if is_promising else 3.0)

    def _try_core(
        self, model: CommitmentProgram, choice: Neighbourhoods, standing: Standing, lane: Lane[Finding]
    ) -> Finding:
        judge = self.judge
        allowed = max(judge.patience / 3, lane.clock / 4)
        job = Job(lane, allowed, lambda bound: lane.leads and judge.is_over(judge.standing(lane), lane.clock))
        neighbourhood = choice.next(standing, standing.cost - self.hull.lower_bound)
        # Cutting a core out of the model is work too.
        lane.spend(2 * model.program.matrix.nnz)
        found = self.cores.solve(model, standing.best, neighbourhood, self.budget.metered(job))
        choice.learn(job.work / allowed, found.nodes)
        if not found.found:
            return Finding()
        return Finding(redispatched(model, found, self.budget.metered(Job(lane)), self._dispatch_gap))

    def _prove(self, standing: Standing, lane: Lane[Finding]) -> Finding:
        judge, model = self.judge, self.model
        gap = judge.wanted_gap(standing) if judge.meets(standing, self.goal.gap) else self.goal.gap
        attempt = self.proof.next_attempt(standing, gap)

        def is_needless(reached: float) -> bool:
            now, bound = judge.standing(lane), model.currency(reached)
            return bound >= attempt.reach or judge.is_over(
                replace(now, bound=max(now.bound, bound)), lane.clock
            )

        allowed = np.inf if attempt.is_last else max(2 * judge.patience, lane.clock)
        budget = self.budget.metered(Job(lane, allowed, is_needless))
        found, bound = self.proof.solve(attempt, standing, gap, budget)
        schedule = found if attempt.is_last else Solution.none("")
        if found.found and (attempt.is_last or found.objective < standing.best.objective):
            schedule = redispatched(
                model, found, self.budget if standing.best.found else None, self._dispatch_gap
            )
        now = judge.standing(lane, Finding(schedule, bound))
        goes_on = self.proof.move_on(
            attempt, found, is_cheaper=now.cost < standing.cost, is_met=judge.meets(now, gap)
        )
        return Finding(schedule, bound, is_final=not goes_on)

    def _record(self, stage: str, finding: Finding) -> None:
        self.judge.findings.append((0.0, finding))
        self._report(stage)

    def _report(self, stage: str, lane: Lane[Finding] | None = None) -> None:
        standing = self.judge.standing(lane)
        gap = schedule_gap(self.model, standing.cost, standing.bound)
        figures = f"cost {standing.cost:,.10g}, bound {standing.bound:,.10g}, gap {gap:.1e}"
        announce(f"{stage}, {figures}", self.request.progress, self.budget)

    def _for_hull(self, tol: float, budget: Budget) -> Request:
        """Return a quiet request for hull solutions, with half of the time that is left."""
        return replace(
            self.request,
            budget=budget.part(budget.remaining / 2),
            tol=tol,
            progress=False,
            start=None,
            start_limits=Limits.none(),
            canonical=False,
        )
