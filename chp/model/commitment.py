"""The unit commitment (2.2), with the whole market of (A.1) around it."""

from dataclasses import dataclass

import numpy as np
from linopy import Model

from chp.errors import InputError
from chp.model.algebra import add_up, membership, over, product, set_objective, strict, total
from chp.model.formulation import Formulation, UnitFormulation
from chp.model.formulation.unit_model import UnitTerms
from chp.model.highs import LiveModel
from chp.model.market import Market
from chp.model.program import Program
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
    for constraint in market.constraints:
        if constraint.generators[0] in names:
            constraint.rule(model, terms.variables(list(constraint.generators)))
    return terms


def build_commitment(market: Market, formulation: UnitFormulation | None = None) -> Commitment:
    zone, time, hours = market.zone, market.time, market.hours
    with strict():
        model = Model()
        shed, spilled = (
            model.add_variables(0, coords=[zone, time], name=name) for name in ("shed", "spilled")
        )
        supply = [add_up(shed, (-1, spilled))]
        cost = [total(shed, market.cap * hours), total(spilled, -market.floor * hours)]
        units = None
        if len(market.unit_at):
            everyone = np.arange(len(market.unit_at))
            units = add_units(model, market, market.units, everyone, formulation or Formulation())
            supply.append(product(membership(market.units.zone, len(zone)), units.power, zone))
            cost.append(total(units.cost))
        for participant in market.participants:
            primal = participant.primal(model)
            supply.append(primal.injection)
            cost.append(primal.cost)
        # (2.2b)
        model.add_constraints(add_up(*supply) == over(market.net_demand, zone, time), name="energy_balance")

        if len(market.requirement):
            short = model.add_variables(0, coords=[market.requirement, time], name="reserve_short")
            held = [add_up(short)]
            if units:
                counts = market.counts[:, market.units.zone] * 1.0
                held += [product(counts[r].T, units.reserves[r], market.requirement) for r in market.reserves]
            # (2.2c)
            model.add_constraints(
                add_up(*held) >= over(market.required, market.requirement, time), name="requirement"
            )
            cost.append(total(short, market.price_cap * hours))
        # (2.2a)
        set_objective(model, add_up(*cost), "min")
    return Commitment(model, units)


class BestResponse:
    """The convex participants alone, as primals that maximise their profit."""

    def __init__(self, market: Market) -> None:
        with strict():
            model = Model()
            primals = [participant.primal(model) for participant in market.participants]
            injection, cost = (add_up(*each) for each in zip(*primals, strict=True))
        self.program = Program.of(model)
        self.injection, self.cost = self.program.affine(injection), self.program.affine(cost)
        self._live = LiveModel(self.program)

    def solve(self, worth: np.ndarray) -> np.ndarray | None:
        """Their best plan at these prices times hours; None if their profit is unbounded."""
        loss = self.cost.matrix.toarray()[0] - worth.ravel() @ self.injection.matrix
        self._live.set_costs(np.arange(len(loss)), loss * 1e3 / (np.abs(loss).max() or 1.0))
        solution = self._live.solve()
        return (
            None if solution.status in ("unbounded", "infeasible") else solution.require("a best response").x
        )
