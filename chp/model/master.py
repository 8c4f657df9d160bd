"""The master (3.21) and (A.9): the LP that proposes prices.

It maximises the Lagrangian, which is what consumers pay less the best profit of everyone who supplies
them. The convex participants' profit is exact, through their LP duals. Everyone else's is known only
from the plans seen so far, each of which bounds it from below by a *cut*. So the master overestimates
the Lagrangian, and its maximum is an upper bound on the hull value.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from linopy import LinearExpression, Model

from chp.model.abilities import CompactDual, WrittenDual
from chp.model.algebra import over, set_objective, strict, weighted_sum
from chp.model.dualising import Dual, PriceVariables, derived_dual, joined
from chp.model.market import Market
from chp.model.participant import BaseParticipant
from chp.solver.program import Program


class BasePlans(NamedTuple):
    """The oracle's first plans together: what they earn for each unit of each price, and what they cost."""

    supply: np.ndarray
    cost: float


class MasterModel(NamedTuple):
    model: Model
    prices: PriceVariables
    dual: Dual  # of all that is convex, with the oracle's extra profits in its `profit`


def build_master(
    market: Market, base: BasePlans, blocks: int, periods: int, *, without_grid: bool = False
) -> MasterModel:
    """Build the master, with its first cut for each block.

    A *block* is some units that share their cuts: usually one, but all in the thesis's own methods. A member
    of a participant that is not convex counts as a unit. A block's profit is that of its base plan, plus
    `extra_profit`, which later cuts push up. So a block with one cut needs no row, and a later cut holds only
    the steps in which its plan differs. With more than one period there is an extra profit for each step, so
    that a cut can cover only some.

    `without_grid` leaves out the lines, shedding and the bounds on energy prices, for a solver that adds
    only those that bind.
    """
    lowest, highest = market.price_bounds
    if without_grid:
        lowest, highest = market.with_energy(lowest, -np.inf), market.with_energy(highest, np.inf)
    left_out = market.lines if without_grid else None
    convex = [
        participant
        for participant in market.participants
        if participant.is_convex and participant is not left_out
    ]
    with strict():
        model = Model()
        prices = add_prices(model, market, lowest, highest)
        duals = add_duals(model, market, convex, prices)
        may_shed = (market.lost_load_price < market.ceiling) & (market.sheddable > 0)
        if may_shed.any() and not without_grid:
            duals.append(
                Dual(_shedding(model, market, prices.energy_worth, may_shed), ("shed_rent",), {}, {})
            )
        if blocks:
            axes = [pd.RangeIndex(blocks, name="block"), *([market.time] if periods > 1 else [])]
            duals.append(Dual(model.add_variables(0, coords=axes, name="extra_profit").sum(), (), {}, {}))
        payment = prices.worth_of(((market.payment - base.supply) / market.weight)[None])
        dual = joined(duals or [Dual(LinearExpression(None, model), (), {}, {})])
        set_objective(model, [payment, -dual.profit], "max", constant=base.cost)
    return MasterModel(model, prices, dual)


def add_cuts(master: MasterModel, block: np.ndarray, terms: Any, cost: np.ndarray) -> None:
    """Add cuts: a block's extra profit is at least what another of its plans earns beyond its base plan.

    `terms` and `cost` are those plans' less the base's. A live master adds such rows straight to its solver.
    """
    cut = pd.RangeIndex(len(block), name="cut")
    with strict():
        extra_profit = master.model.variables["extra_profit"].isel(block=over(block, cut)).to_linexpr()
        gain = master.prices.worth_of(terms, cut) - over(cost, cut)
        master.model.add_constraints(extra_profit.drop_vars("block") >= gain, name="cut")


def add_prices(model: Model, market: Market, lowest: np.ndarray, highest: np.ndarray) -> PriceVariables:
    """Add a variable for each priced row, between two price vectors."""
    balances = (market.zone, market.time)
    places = [("energy_price", balances, slice(market.net_demand.size))]
    places += [(block.price_name, block.axes, at) for block, at in market.blocks()]
    variables = []
    for name, axes, at in places:
        shape = [len(axis) for axis in axes]
        lower, upper = (over(bound[at].reshape(shape), *axes) for bound in (lowest, highest))
        variables.append(model.add_variables(lower, upper, name=name))
    return PriceVariables(variables, market.weight, market.terms)


def price_columns(market: Market, program: Program) -> np.ndarray:
    """Return the program's columns for the variables of `add_prices`, laid out as a price vector."""
    return market.vector(
        program.columns["energy_price"], [program.columns[block.price_name] for block in market.rows]
    )


def add_duals(
    model: Model, market: Market, participants: Sequence[BaseParticipant], prices: PriceVariables
) -> list[Dual]:
    """Add the participants' profit problems. All that have no dual of their own are dualised together."""
    duals, derived = [], []
    for participant in participants:
        only_energy = not participant.has_terms
        if only_energy and isinstance(participant, CompactDual):
            duals.append(participant.dual(model, prices))
        elif only_energy and market.plain and isinstance(participant, WrittenDual):
            duals.append(Dual(participant.written_dual(model, prices.energy_worth), (), {}, {}))
        else:
            derived.append(participant.standalone)
    return [*duals, derived_dual(model, "convex", derived, prices)] if derived else duals


def _shedding(model: Model, market: Market, worth: LinearExpression, where: np.ndarray) -> LinearExpression:
    """Add the dual (3.19) of shedding, an offer of the demand at the lost-load price. Return its profit."""
    mask = over(where, market.zone, market.time)
    rent = model.add_variables(0, coords=mask.coords, name="shed_rent", mask=mask)
    cost = over(market.lost_load_price * market.hours, market.zone, market.time)
    model.add_constraints(worth - rent <= cost, name="shed", mask=mask)
    return weighted_sum(np.where(where, market.sheddable, 0), rent)
