"""The unit commitment (2.2), with the whole market of (A.1) around it."""

from dataclasses import dataclass, replace

import numpy as np
from linopy import LinearExpression, Model

from chp.errors import InputError
from chp.model.algebra import add_rows, add_up, membership, over, product, set_objective, strict, total
from chp.model.formulation import Formulation, UnitFormulation
from chp.model.formulation.unit_model import UnitTerms
from chp.model.market import Market
from chp.model.participant import Primal
from chp.model.unit_constraints import add_unit_constraints
from chp.model.units import Units


@dataclass(frozen=True)
class Commitment:
    model: Model
    units: UnitTerms | None


def add_units(
    model: Model, market: Market, units: Units, which: np.ndarray, formulation: UnitFormulation
) -> UnitTerms:
    """Rows (2.2d) to (2.2n) for some of the market's units, and the users' constraints on them."""
    names = market.unit_names[which]
    if market.constraints and not formulation.has_switches:
        raise InputError(
            "a UnitConstraint needs start-up and shut-down variables, which a 1-bin status lacks"
        )
    terms = formulation.build(model, units.take(which), names, market.time)
    if (added_cost := add_unit_constraints(model, market, terms, names)) is None:
        return terms
    return replace(terms, cost=add_up(terms.cost, added_cost), added_cost=added_cost)


def build_commitment(market: Market, formulation: UnitFormulation | None = None) -> Commitment:
    """Minimise (2.2a) over the units and the convex participants, coupled by (2.2b) and (2.2c)."""
    with strict():
        model, units = Model(), None
        suppliers = [_shedding_and_spilling(model, market)]
        if len(market.unit_at):
            everyone = np.arange(len(market.unit_at))
            units = add_units(model, market, market.units, everyone, formulation or Formulation())
            into_zones = membership(market.units.zone, len(market.zone))
            suppliers.append(Primal(product(into_zones, units.power, market.zone), total(units.cost)))
        suppliers += [participant.primal(model) for participant in market.participants]
        _energy_balance(model, market, add_up(*(each.injection for each in suppliers)))
        costs = [each.cost for each in suppliers]
        if len(market.requirement):
            costs.append(_reserve_requirement(model, market, units))
        set_objective(model, add_up(*costs), "min")
    return Commitment(model, units)


def _shedding_and_spilling(model: Model, market: Market) -> Primal:
    """Load may be shed at its lost-load price, and any power spilled at the floor."""
    axes = [market.zone, market.time]
    shed = model.add_variables(0, over(market.sheddable, *axes), name="shed")
    spilled = model.add_variables(0, coords=axes, name="spilled")
    cost = add_up(
        total(shed, market.lost_load_price * market.hours), total(spilled, -market.floor * market.hours)
    )
    return Primal(add_up(shed, (-1, spilled)), cost)


def _energy_balance(model: Model, market: Market, supply: LinearExpression) -> None:
    """(2.2b)"""
    add_rows(model, "energy_balance", add_up(supply, const=-market.net_demand), "=")


def _reserve_requirement(model: Model, market: Market, units: UnitTerms | None) -> LinearExpression:
    """(2.2c). Returns the cost of the reserve that falls short."""
    axes = [market.requirement, market.time]
    short = model.add_variables(0, coords=axes, name="reserve_short")
    held = [add_up(short)]
    if units:
        counts = market.counts_towards[:, market.units.zone] * 1.0
        held += [product(counts[r].T, units.reserves[r], market.requirement) for r in market.reserves]
    add_rows(model, "requirement", add_up(*held, const=-market.required), ">=")
    return total(short, market.penalty * market.hours)
