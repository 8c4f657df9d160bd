"""Rows that keep a unit far larger than its market from running while it counts as off.

A MILP solver takes a commitment of 1e-7 for 0. For a backup of 1e9 MW that is 100 MW without a start. So such
a unit is held to the most that it can produce in any schedule that is cheaper than a known one.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from chp.case.reserves import UP
from chp.model.algebra import membership
from chp.model.commitment_program import CommitmentProgram
from chp.model.generator_terms import reserve_quantities
from chp.model.market import Market
from chp.model.scales import OVERSIZED_SHARE
from chp.solver.budget import Budget
from chp.solver.highs import Solution
from chp.solver.program import Program

# The subsidies that are tried, per MW and in the program's money, in which a price is about 30.
_SUBSIDIES = (30.0, 0.1)


def oversized_units(market: Market) -> np.ndarray:
    """Return the positions of the oversized units among the units.

    Those under a `UnitConstraint` are left out. So are all if any constraint has terms on reserve, since a
    user's rows may need any amount of it.
    """
    is_oversized = market.units.power_max.max(axis=1) > OVERSIZED_SHARE * market.scales.load
    is_oversized &= market.terms.keys().isdisjoint(reserve_quantities(market.case))
    return np.flatnonzero(is_oversized & ~market.constrained[market.unit_at])


def with_oversized_units_capped(model: CommitmentProgram, known: Solution, budget: Budget) -> Program:
    """Return the program with oversized units capped. It keeps an optimum no dearer than `known`."""
    market, program, steps = model.market, model.program, len(model.market.time)
    if not known.found:
        return program
    for unit in oversized_units(market):
        rows = slice(unit * steps, (unit + 1) * steps)
        # Reserve beyond all requirements is never needed.
        sold = [
            model.sold[product].matrix[rows]
            for product in (0, *(1 + np.flatnonzero(market.directions == UP)))
        ]
        most = _most_output(model, sold[0].sum(axis=0), known.objective, budget) + market.scales.load
        if most < market.units.power_max[unit].max():
            commitment = membership(model.on_at[unit], len(program.cost)).T
            program = program.with_rows(
                sp.csr_array(sum(sold) - most * commitment), np.full(steps, -np.inf), 0
            )
    return program


def _most_output(model: CommitmentProgram, output: np.ndarray, cost: float, budget: Budget) -> float:
    """Bound the output, summed over all steps, in the schedules up to this cost.

    With a subsidy on that output, the LP relaxation's value is at most the cost less the subsidy paid.
    """
    most, relaxed = np.inf, model.program.relaxed()
    for subsidy in _SUBSIDIES:
        found = model.solver(replace(relaxed, cost=relaxed.cost - subsidy * output)).solve(budget)
        if found.status == "optimal":
            most = min(most, 1.01 * (cost - found.objective) / subsidy)
    return most
