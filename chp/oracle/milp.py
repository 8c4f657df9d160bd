"""The MILP oracle: the commitment model's own rows, cut into one live model for each unit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from linopy import Model

from chp.case.arrays import source
from chp.errors import InputError, Problem, SolverError
from chp.model.algebra import strict
from chp.model.commitment import add_units
from chp.model.formulation import UnitFormulation
from chp.model.highs import LiveModel
from chp.model.market import Market
from chp.model.plans import Plans
from chp.model.program import Affine, Program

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

    def respond(self, worth: np.ndarray) -> Plans:
        loss = self._loss(worth)
        x = self._solve(loss * _SIZE / (np.abs(loss).max() or 1.0))
        return Plans(self.which, self.on(x) > 0.5, self.quantity(x), self.cost(x))

    def _solve(self, loss: np.ndarray) -> np.ndarray:
        """The LP first, since it is often integral. A MILP's answer is solved again as an LP."""
        program, columns = self.program, np.arange(len(loss))
        integer, relaxed = np.flatnonzero(program.integer), self._model(False)
        relaxed.set_costs(columns, loss)
        x = relaxed.solve().require("a unit's relaxation").x
        if np.abs(x - x.round())[integer].max() > 1e-11:
            exact = self._model(True)
            exact.set_costs(columns, loss)
            fixed = exact.solve().require("a unit's profit problem").x[integer].round()
            relaxed.set_bounds(integer, fixed, fixed)
            x = relaxed.solve().require("a unit's dispatch").x
            relaxed.set_bounds(integer, program.lower[integer], program.upper[integer])
        x[integer] = x[integer].round()
        if program.violation(x) > 1e-7:
            raise SolverError("HiGHS returned a schedule that breaks the unit's rows")
        return x


@dataclass(frozen=True)
class MilpBatch:
    programs: list[UnitProgram]

    def respond(self, worth: np.ndarray) -> Plans:
        return Plans.join([program.respond(worth) for program in self.programs])


def unit_programs(market: Market, which: np.ndarray, formulation: UnitFormulation) -> list[UnitProgram]:
    """Programs for these units of the market. Those under users' constraints are built together."""
    constrained = market.constrained[market.unit_at[which]]
    plain = which[~constrained]
    groups = [which[constrained], *np.array_split(plain, 1 + len(plain) * len(market.time) // _AT_ONCE)]
    programs = [each for group in groups if len(group) for each in _split(market, group, formulation)]
    stuck = [
        each.which
        for each in programs
        if market.constrained[market.unit_at[each.which[0]]]
        and LiveModel(each.program).solve().status == "infeasible"
    ]
    if stuck:
        text = "no schedule meets its UnitConstraint"
        names = (" + ".join(map(str, market.unit_names[each])) for each in stuck)
        raise InputError([Problem(text, where={"generator": name}) for name in names], source(market.case))
    return programs


def _split(market: Market, which: np.ndarray, formulation: UnitFormulation) -> list[UnitProgram]:
    """Build the units as one vectorised model, and cut it where no row joins two parts."""
    with strict():
        model = Model()
        terms = add_units(model, market, market.units, which, formulation)
    whole, count, steps = Program.of(model), len(which), len(market.time)
    on, cost = whole.affine(terms.commitment), whole.affine(terms.cost)
    by_unit = sp.kron(sp.eye_array(count), np.ones((1, steps)), format="csr")
    cost = Affine(sp.csr_array(by_unit @ cost.matrix), cost.const.sum(axis=1))
    sold = [whole.affine(each) for each in (terms.power, *terms.reserves)[: market.products]]
    unit_first = np.arange(len(sold) * count * steps).reshape(-1, count, steps).transpose(1, 0, 2).ravel()
    quantity = Affine(
        sp.csr_array(sp.vstack([each.matrix for each in sold]))[unit_first],
        np.stack([each.const for each in sold], 1),
    )

    owned = abs(cost.matrix) + by_unit @ sum(abs(each.matrix) for each in (on, *sold))
    ties = sp.vstack([owned, abs(whole.matrix)])
    _, part = sp.csgraph.connected_components(sp.block_array([[None, ties], [ties.T, None]]), directed=False)
    unit_part, row_part, column_part = np.split(part, [count, ties.shape[0]])
    local = np.zeros(len(whole.cost), int)

    def members(parts: np.ndarray) -> list[np.ndarray]:
        return np.split(
            np.argsort(parts, kind="stable"), np.cumsum(np.bincount(parts, minlength=part.max() + 1))
        )

    units_of, rows_of, columns_of = map(members, (unit_part, row_part, column_part))
    programs = []
    for each in np.unique(unit_part):
        units, rows, columns = units_of[each], rows_of[each], columns_of[each]
        local[columns] = np.arange(len(columns))
        program = Program(
            cost=whole.cost[columns],
            lower=whole.lower[columns],
            upper=whole.upper[columns],
            integer=whole.integer[columns],
            matrix=_block(whole.matrix, rows, local, len(columns)),
            row_lower=whole.row_lower[rows],
            row_upper=whole.row_upper[rows],
        )
        own_on, own_quantity, own_cost = (
            _part(full, units, local, len(columns)) for full in (on, quantity, cost)
        )
        programs.append(
            UnitProgram(
                which[units], market.units.zone[which[units]], program, own_on, own_quantity, own_cost
            )
        )
    return programs


def _block(matrix: sp.csr_array, rows: np.ndarray, local: np.ndarray, width: int) -> sp.csr_array:
    part = matrix[rows]
    return sp.csr_array((part.data, local[part.indices], part.indptr), shape=(len(rows), width))


def _part(full: Affine, units: np.ndarray, local: np.ndarray, width: int) -> Affine:
    entries = np.arange(full.const[0].size) + full.const[0].size * units[:, None]
    return Affine(_block(full.matrix, entries.ravel(), local, width), full.const[units])
