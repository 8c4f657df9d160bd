"""The unit commitment (2.2), with the whole market of (A.1) around it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from linopy import LinearExpression, Model

from chp.errors import InputError
from chp.model.algebra import Terms, matrix_times, over, set_objective, strict, sum_of, weighted_sum
from chp.model.formulation import Formulation, UnitFormulation
from chp.model.formulation.unit_model import UnitTerms
from chp.model.market import Market
from chp.model.priced_rows import PricedRows
from chp.model.unit_constraints import add_unit_constraints
from chp.model.units import Units

# A participant's quantity, and its terms by (priced row, entry of that quantity).
Contribution = tuple[Terms, sp.csr_array]


@dataclass(frozen=True)
class Commitment:
    model: Model
    units: UnitTerms | None


def add_units(
    model: Model, market: Market, units: Units, which: np.ndarray, formulation: UnitFormulation
) -> UnitTerms:
    """Add rows (2.2d) to (2.2n) for some of the market's units, and the users' constraints on them."""
    names = market.unit_names[which]
    if (market.constraints or market.terms.keys() & {"startup", "shutdown"}) and not formulation.has_switches:
        raise InputError(
            "these constraints need start-up and shut-down variables, which a 1-bin status lacks"
        )
    terms = formulation.build(model, units.take(which), names, market.time)
    if (added_cost := add_unit_constraints(model, market, terms, names)) is None:
        return terms
    return replace(terms, cost=terms.cost + added_cost, added_cost=added_cost)


def quantities_of_units(market: Market, units: UnitTerms) -> list[LinearExpression | None]:
    """Return the units' expressions in the order of `GeneratorTerms`, with None for a 1-bin's switches."""
    switches = [units.commitment, units.startup, units.shutdown][: market.fleet_terms.switch_count]
    return [units.power, *units.reserves, *switches]


def new_model(market: Market, formulation: UnitFormulation | None) -> Model:
    """Return an empty model, which is sparse unless a user's code may touch it.

    linopy's sparse models are quicker to build, but their rows are frozen.
    """
    return Model(sparse=not (market.plain or market.extensions) and formulation in (None, Formulation()))


def build_commitment(market: Market, formulation: UnitFormulation | None = None) -> Commitment:
    """Minimise (2.2a) over the units and the participants, coupled by (2.2b), (2.2c) and users' rows."""
    with strict():
        model, units = new_model(market, formulation), None
        shed = model.add_variables(0, over(market.sheddable, market.zone, market.time), name="shed")
        spilled = model.add_variables(0, coords=[market.zone, market.time], name="spilled")
        costs = [
            weighted_sum(market.lost_load_price * market.hours, shed),
            weighted_sum(-market.floor * market.hours, spilled),
        ]
        energy = market.terms["energy"]
        contributions: list[Contribution] = [(shed, energy), (spilled, -energy)]

        if len(market.unit_at):
            everyone = np.arange(len(market.unit_at))
            units = add_units(model, market, market.units, everyone, formulation or Formulation())
            costs.append(weighted_sum(1.0, units.cost))
            terms = market.fleet_terms.take(market.unit_at)
            for quantity, expression in enumerate(quantities_of_units(market, units)):
                if expression is not None:
                    contributions.append((expression, sp.csr_array(terms.of_quantity(quantity).T)))

        for participant in market.participants:
            sold, cost = participant.primal(model)
            if cost is not None:
                costs.append(cost)
            contributions += [(sold[name], market.terms[name]) for name in sold if name in market.terms]
            for name in participant.exposed:
                if name not in sold and name in market.terms and name in model.variables:
                    contributions.append((model.variables[name], market.terms[name]))

        _energy_balance(model, market, contributions)
        costs += [_priced_rows(model, block, _terms_in(contributions, at)) for block, at in market.blocks()]
        set_objective(model, costs, "min")
    return Commitment(model, units)


def _terms_in(contributions: list[Contribution], rows: slice) -> list[Contribution]:
    """Return the contributions that have a term in these priced rows, with their matrices cut to them."""
    cut = ((quantity, matrix[rows]) for quantity, matrix in contributions)
    return [(quantity, matrix) for quantity, matrix in cut if matrix.nnz]


def _energy_balance(model: Model, market: Market, contributions: list[Contribution]) -> None:
    """Add (2.2b), with shed load and spilled power counted in the supply."""
    quantities, matrices = zip(*_terms_in(contributions, slice(market.net_demand.size)), strict=True)
    supply = matrix_times(sp.hstack(matrices), quantities, market.zone, market.time)
    demand = over(market.net_demand, market.zone, market.time)
    model.add_constraints(supply == demand, name="energy_balance")


def _priced_rows(model: Model, rows: PricedRows, contributions: list[Contribution]) -> LinearExpression:
    """Add (2.2c), or a user's rows, and return the cost of missing them. A hard row's slack is held at 0."""
    is_hard, costs = np.isinf(rows.penalty), []
    for name, direction in rows.slacks.items():
        most = np.where(is_hard | ((direction < 0) & ~rows.is_equation), 0, np.inf)
        slack = model.add_variables(0, over(most, *rows.axes), name=name)
        contributions = [*contributions, (slack, direction * sp.eye_array(most.size))]
        costs.append(weighted_sum(np.where(is_hard, 0, rows.penalty) * rows.hours, slack))
    quantities, matrices = zip(*contributions, strict=True)
    provided = matrix_times(sp.hstack(matrices), quantities, *rows.axes)
    required = over(rows.side, *rows.axes)
    sign = over(np.where(rows.is_equation, "=", ">="), *rows.axes) if rows.is_equation.any() else ">="
    model.add_constraints(provided, sign, required, name=rows.name_in_model)
    return sum_of(costs)
