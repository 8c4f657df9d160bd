"""The grid's own profit problem: the most congestion rent, less overloads, that any secure flows earn.

Prices that come with multipliers have a bound on that rent, and flows that earn the bound settle it. In any
other step it takes an LP over the flows, which starts from the ones known and gets its outages as needed.
Where multipliers make the prices, the rent is what they charge the few lines that have any. Then only the
flows near those lines need to move, and primal simplex finds that in a few pivots.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from chp.errors import InputError
from chp.model.algebra import groups, membership
from chp.participants.grid.grid import Grid
from chp.participants.grid.limits import BASE_CASE, OVERLOAD_NOISE, Limits
from chp.solver.budget import Budget
from chp.solver.highs import LiveModel, Solution
from chp.solver.lazy import solve_lazily
from chp.solver.program import Program

# Amounts that differ by this share of what the flows are worth at their ends are equal but for rounding.
_EQUAL_RENT_SHARE = 1e-12
# The largest objective coefficient is scaled to this, so that tolerances are relative.
_SIZE = 1e3
_FROM_KNOWN_FLOWS: dict[str, Any] = {"presolve": "off", "simplex_strategy": 4}  # primal simplex

_HINTED_OVERLOAD_SHARE = 1e-9  # of the largest flow, by which the hinted flows may exceed a limit
_UNEXPLAINED_PRICE_SHARE = 1e-10
_OVERLOAD_PRICE_EXCESS_SHARE = 1e-12


def best_rent(
    grid: Grid, worth: np.ndarray, flows: np.ndarray | None, limits: Limits, budget: Budget | None = None
) -> np.ndarray:
    """Return the most rent that secure flows can earn in each step.

    `worth` is price times hours, by (bus, time). The `flows` and priced `limits` are only hints.
    """
    flows = grid.flows(np.zeros(worth.shape) if flows is None else grid.exports(np.nan_to_num(flows)))
    tolerance = OVERLOAD_NOISE + _HINTED_OVERLOAD_SHARE * np.abs(flows).max()
    carried = worth * grid.exports(flows)
    earned = -carried.sum(axis=0) - grid.overload_cost(grid.screen(flows), tolerance)
    rent, rounding = _bound(grid, worth, limits), _EQUAL_RENT_SHARE * np.abs(carried).sum(axis=0)
    if len(steps := np.flatnonzero(rent - rounding > earned)):
        charges = (limits.price @ grid.rows(limits)).reshape(flows.shape) * grid.hours
        programs = [
            _Step(grid, step, worth[:, step], flows, charges[:, step] if rent[step] < np.inf else None)
            for step in steps.tolist()
        ]
        rent[steps] = _Search(grid, programs, flows, limits).run((earned + rounding)[steps], budget)
    return rent


def steps_without_flows(grid: Grid) -> np.ndarray:
    """Return the steps in which no injections keep the flows within all hard limits.

    That takes a phase shift: without one, zero flows meet every limit.
    """
    if not grid.loop_flows.any():
        return np.zeros(0, int)
    steps = np.flatnonzero(np.isinf(grid.overload_cost(grid.screen(grid.loop_flows), OVERLOAD_NOISE)))
    programs = [_Step(grid, step, np.zeros(grid.buses), grid.loop_flows) for step in steps.tolist()]
    search = _Search(grid, programs, grid.loop_flows, Limits.none())
    return steps[search.run(enough=np.full(len(steps), -np.inf)) == -np.inf]


def _bound(grid: Grid, worth: np.ndarray, limits: Limits) -> np.ndarray:
    """Return the multipliers' bound on the rent by step, or inf where they do not imply these prices."""
    unexplained = worth - grid.of_island(worth) - grid.congestion(limits) * grid.hours
    is_proof = np.abs(unexplained).max(axis=0) <= _UNEXPLAINED_PRICE_SHARE * np.abs(worth).max(axis=0)
    by_line = np.bincount(grid.overload_at(limits), limits.price, grid.capacity.size)
    is_proof &= (
        by_line.reshape(grid.capacity.shape) <= grid.overload_price * (1 + _OVERLOAD_PRICE_EXCESS_SHARE)
    ).all(axis=0)
    return np.where(is_proof, grid.rent_bound(limits), np.inf)


class _Search:
    """The LPs of some steps, solved side by side so that each round screens them all at once."""

    def __init__(self, grid: Grid, programs: list["_Step"], flows: np.ndarray, hints: Limits) -> None:
        self.grid, self.programs, self.known = grid, programs, flows
        self.steps = np.array([program.step for program in programs], int)
        self.watched = Limits.none()
        self._watch(grid.base_limits() + hints.take(hints.outage != BASE_CASE))

    def _watch(self, limits: Limits) -> None:
        limits = limits.take(np.isin(limits.step, self.steps))
        by_step = groups(limits.step, len(self.grid.hours))
        for step, program in zip(self.steps, self.programs, strict=True):
            program.watch(limits.take(by_step[step]))
        self.watched += limits
        self._open = np.flatnonzero(np.isin(self.steps, limits.step))  # those that must be solved again

    def run(self, enough: np.ndarray, budget: Budget | None = None) -> np.ndarray:
        """Return each step's best rent. A step stops early once its relaxation earns at most `enough`."""
        rent, self._open = np.zeros(len(self.steps)), np.arange(len(self.steps))

        def solve() -> np.ndarray:
            flows = self.known.copy()
            for at in self._open:
                rent[at], flows[:, self.steps[at]] = self.programs[at].solve(budget)
            return flows

        def broken(flows: np.ndarray) -> Limits:
            missing = self.grid.broken_limits(flows, self.watched)
            return missing.take(np.isin(missing.step, self.steps[self._open][(rent > enough)[self._open]]))

        solve_lazily(solve, broken, self._watch)
        if (rent == np.inf).any():
            raise InputError("at these prices lines without limits could earn an unbounded profit")
        return rent


class _Step:
    """One step's rent LP. The columns are each line's change from its known flow, and then its overload.

    `charges` are what a MW of each line's flow pays, if multipliers are known that make these prices.
    """

    def __init__(
        self, grid: Grid, step: int, worth: np.ndarray, flows: np.ndarray, charges: np.ndarray | None = None
    ) -> None:
        topology, price = grid.topologies[grid.topology_of[step]], grid.overload_price[:, step]
        self.grid, self.flows, self.known, self.lines = grid, flows, flows[:, step], len(price)
        self.step, law = step, topology.voltage_law
        loss = topology.incidence @ worth if charges is None else -charges
        self.money = (np.abs(worth).max() or 1.0) / _SIZE
        most = np.where(topology.in_service, np.inf, 0)
        program = Program(
            cost=np.append(loss, np.nan_to_num(price, posinf=0) * grid.hours[step]) / self.money,
            lower=np.append(-most, np.zeros(self.lines)),
            upper=np.append(most, np.where(np.isfinite(price), np.inf, 0)),
            integer=np.zeros(2 * self.lines, bool),
            matrix=sp.csr_array((law.data, law.indices, law.indptr), shape=(law.shape[0], 2 * self.lines)),
            row_lower=np.zeros(law.shape[0]),
            row_upper=np.zeros(law.shape[0]),
            offset=float(loss @ (self.known - grid.loop_flows[:, step])) / self.money,
        )
        options = {} if charges is None else _FROM_KNOWN_FLOWS
        self.live = LiveModel(program, primal_feasibility_tolerance=1e-9, **options)

    def watch(self, limits: Limits) -> None:
        if len(limits):
            on_flows = self.grid.rows(replace(limits, step=0 * limits.step), steps=1)
            rows = sp.hstack([on_flows, -membership(limits.line, self.lines).T], format="csr")
            self.live.add_rows(rows, np.full(len(limits), -np.inf), self.grid.headroom(limits, self.flows))

    def solve(self, budget: Budget | None) -> tuple[float, np.ndarray]:
        """Return the best rent and its flows. If it is unbounded, the flows lie far out along a ray."""
        solution = self.live.solve(budget)
        if solution.status not in ("unbounded", "infeasible"):
            return -solution.require("the lines' best profit").objective * self.money, self._flows(solution)
        solution = self.live.solve_within(
            self.grid.far_beyond_limits + 1e3 * np.abs(self.known).max(), budget
        )
        if solution.status == "infeasible":
            return -np.inf, self.known
        return np.inf, self._flows(solution.require("the lines' best profit"))

    def _flows(self, solution: Solution) -> np.ndarray:
        return self.known + solution.x[: self.lines]
