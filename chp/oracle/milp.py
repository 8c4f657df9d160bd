"""The MILP oracle: the commitment model's own rows, cut into one live model for each unit."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from linopy import Model

from chp.case.arrays import source
from chp.errors import InputError, Problem, SolverError
from chp.model.algebra import groups, strict
from chp.model.commitment import add_units
from chp.model.formulation import Formulation, UnitFormulation
from chp.model.market import Market
from chp.model.matrices import affine_of, program_of
from chp.model.plans import Plans
from chp.solver.budget import Budget, overtime
from chp.solver.highs import LiveModel, is_feasible
from chp.solver.program import Affine, Program

# A tiny MILP would spend its time in presolve and heuristics.
_MILP: dict[str, Any] = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "presolve": "off",
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_LP: dict[str, Any] = {
    "presolve": "off",
    "dual_feasibility_tolerance": 1e-10,
    "primal_feasibility_tolerance": 1e-9,
}
# The largest objective coefficient is scaled to this, so that tolerances are relative.
_SIZE = 1e3
# Steps of units built at once; it bounds linopy's memory.
_AT_ONCE = 25_000


@dataclass
class UnitProgram:
    """One unit, or several that a user's rows tie together. Only its objective ever changes."""

    which: np.ndarray
    zone: np.ndarray
    program: Program
    on: Affine
    quantity: Affine
    cost: Affine
    added_cost: Affine  # the part of `cost` that users' rules have returned
    _live: dict[bool, LiveModel] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._cost, self._sales = self.cost.matrix.sum(axis=0), sp.csr_array(self.quantity.matrix.T)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_live": {}}

    def _model(self, integer: bool) -> LiveModel:
        if integer not in self._live:
            self._live[integer] = (
                LiveModel(self.program, **_MILP) if integer else LiveModel(self.program.relaxed(), **_LP)
            )
        return self._live[integer]

    def _loss(self, worth: np.ndarray) -> np.ndarray:
        return self._cost - self._sales @ worth[self.zone].ravel()

    def respond(self, worth: np.ndarray, budget: Budget) -> Plans:
        budget.check("a unit's profit problem")
        loss = self._loss(worth)
        x = self._solve(loss * _SIZE / (np.abs(loss).max() or 1.0), budget)
        return Plans(self.which, self.on(x) > 0.5, self.quantity(x), self.cost(x))

    @property
    def has_added_cost(self) -> bool:
        return bool(self.added_cost.matrix.nnz or self.added_cost.const.any())

    def least_added_cost(self, on: np.ndarray, sold: np.ndarray) -> np.ndarray | None:
        """What users' rules add to this schedule's cost, by (unit, time). None if it breaks their rows."""
        held = replace(self.program.requiring(self.on, on), cost=self.added_cost.matrix.sum(axis=0))
        # A solver's schedule may be off by its tolerance. Allowing that from the start would shave the cost.
        for slack in (0.0, 1e-6):
            found = LiveModel(held.requiring(self.quantity, sold, slack), mip_rel_gap=0.0).solve()
            if found.status != "infeasible":
                return self.added_cost(found.require("a UnitConstraint").x)
        return None

    def _solve(self, loss: np.ndarray, budget: Budget) -> np.ndarray:
        """The LP first, since it is often integral. A MILP's answer is solved again as an LP."""
        program, columns = self.program, np.arange(len(loss))
        integer, relaxed = np.flatnonzero(program.integer), self._model(False)
        relaxed.set_costs(columns, loss)
        x = relaxed.solve(budget).require("a unit's relaxation").x
        if np.abs(x - x.round())[integer].max() > 1e-11:
            exact = self._model(True)
            exact.set_costs(columns, loss)
            fixed = exact.solve(budget).require("a unit's profit problem").x[integer].round()
            relaxed.set_bounds(integer, fixed, fixed)
            dispatch = relaxed.solve(budget)
            relaxed.set_bounds(integer, program.lower[integer], program.upper[integer])
            x = dispatch.require("a unit's dispatch").x
        x[integer] = x[integer].round()
        if program.violation(x) > 1e-7:
            raise SolverError("HiGHS returned a schedule that breaks the unit's rows")
        return x


@dataclass(frozen=True)
class MilpBatch:
    programs: list[UnitProgram]

    def respond(self, worth: np.ndarray, budget: Budget) -> Plans:
        return Plans.join([program.respond(worth, budget) for program in self.programs])


def unit_programs(market: Market, which: np.ndarray, formulation: UnitFormulation) -> list[UnitProgram]:
    """Programs for these units of the market. Those under users' constraints are built together."""
    constrained = market.constrained[market.unit_at[which]]
    plain = which[~constrained]
    batches = [which[constrained], *np.array_split(plain, 1 + len(plain) * len(market.time) // _AT_ONCE)]
    programs, budget = [], overtime()
    for group in filter(len, batches):
        budget.check("a unit's profit problem")
        programs += _split(market, group, formulation)
    stuck = [
        each.which
        for each in programs
        if market.constrained[market.unit_at[each.which[0]]]
        and not is_feasible(each.program, "a UnitConstraint")
    ]
    if stuck:
        text = "no schedule meets its UnitConstraint"
        names = (" + ".join(map(str, market.unit_names[each])) for each in stuck)
        raise InputError([Problem(text, where={"generator": name}) for name in names], source(market.case))
    return programs


def added_costs(
    market: Market, generator: np.ndarray, on: np.ndarray, sold: np.ndarray, *, check: bool = False
) -> np.ndarray:
    """What `UnitConstraint`s add to the cost of some schedules, by (schedule, time).

    Each row is a schedule of some `generator`. The cost is NaN in one that breaks a constraint, but a
    constraint without a cost is only looked at with `check`.
    """
    cost = np.zeros(on.shape)
    for tied in unit_programs(market, np.flatnonzero(market.constrained[market.unit_at]), Formulation()):
        if not check and not tied.has_added_cost:
            continue
        # The n-th schedules of tied units go together.
        rows_of_units = [np.flatnonzero(generator == unit) for unit in market.unit_at[tied.which]]
        for rows in zip(*rows_of_units, strict=False):
            added = tied.least_added_cost(on[list(rows)].round(), sold[list(rows), : market.products])
            cost[list(rows)] = np.nan if added is None else added
    return cost


def _split(market: Market, which: np.ndarray, formulation: UnitFormulation) -> list[UnitProgram]:
    """Build the units as one vectorised model, and cut it where no row joins two parts."""
    whole = _build(market, which, formulation)
    local_column = np.zeros(len(whole.program.cost), int)
    return [_cut_out(whole, *part, local_column) for part in _independent_parts(whole)]


def _build(market: Market, which: np.ndarray, formulation: UnitFormulation) -> UnitProgram:
    with strict():
        model = Model()
        terms = add_units(model, market, market.units, which, formulation)
    program = program_of(model)
    sold = [affine_of(each, program) for each in (terms.power, *terms.reserves)[: market.products]]
    by_product = Affine(
        sp.vstack([each.matrix for each in sold], "csr"), np.stack([each.const for each in sold])
    )
    unit_first = np.arange(by_product.const.size).reshape(by_product.const.shape).transpose(1, 0, 2)
    quantity = Affine(by_product.matrix[unit_first.ravel()], by_product.const.transpose(1, 0, 2))
    on, cost = affine_of(terms.commitment, program), affine_of(terms.cost, program)
    added_cost = Affine(sp.csr_array(cost.matrix.shape), np.zeros(cost.const.shape))
    if terms.added_cost is not None:
        added_cost = affine_of(terms.added_cost, program)
    return UnitProgram(which, market.units.zone[which], program, on, quantity, cost, added_cost)


def _by_unit(terms: Affine) -> Affine:
    """The sum over all but the first axis."""
    count = len(terms.const)
    summing = sp.kron(sp.eye_array(count), np.ones((1, terms.const[0].size)), format="csr")
    return Affine(sp.csr_array(summing @ terms.matrix), terms.const.reshape(count, -1).sum(axis=1))


def _independent_parts(whole: UnitProgram) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The units, rows and columns of each part: the components of the graph of who uses which column."""
    terms = (whole.cost, whole.on, whole.quantity)
    used_by_unit = sum(_by_unit(Affine(abs(each.matrix), each.const)).matrix for each in terms)
    uses = sp.vstack([used_by_unit, abs(whole.program.matrix)])
    count, part = sp.csgraph.connected_components(
        sp.block_array([[None, uses], [uses.T, None]]), directed=False
    )
    unit_part, row_part, column_part = np.split(part, [len(whole.which), uses.shape[0]])
    units, rows, columns = (groups(each, count) for each in (unit_part, row_part, column_part))
    return ((units[each], rows[each], columns[each]) for each in np.unique(unit_part))


def _cut_out(
    whole: UnitProgram, units: np.ndarray, rows: np.ndarray, columns: np.ndarray, local: np.ndarray
) -> UnitProgram:
    """One part on its own. `local` is room for its columns' new numbers."""
    full, width = whole.program, len(columns)
    local[columns] = np.arange(width)
    program = Program(
        cost=full.cost[columns],
        lower=full.lower[columns],
        upper=full.upper[columns],
        integer=full.integer[columns],
        matrix=_block(full.matrix, rows, local, width),
        row_lower=full.row_lower[rows],
        row_upper=full.row_upper[rows],
    )
    on, quantity, cost, added_cost = (
        _part(terms, units, local, width)
        for terms in (whole.on, whole.quantity, whole.cost, whole.added_cost)
    )
    return UnitProgram(whole.which[units], whole.zone[units], program, on, quantity, cost, added_cost)


def _block(matrix: sp.csr_array, rows: np.ndarray, local: np.ndarray, width: int) -> sp.csr_array:
    part = matrix[rows]
    return sp.csr_array((part.data, local[part.indices], part.indptr), shape=(len(rows), width))


def _part(full: Affine, units: np.ndarray, local: np.ndarray, width: int) -> Affine:
    entries = np.arange(full.const[0].size) + full.const[0].size * units[:, None]
    return Affine(_block(full.matrix, entries.ravel(), local, width), full.const[units])
