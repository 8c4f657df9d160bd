"""Start cost by time offline (thesis 2.2.3)."""

import numpy as np
import pandas as pd
from linopy import LinearExpression

from chp.model.algebra import add_rows, add_up, sum_last, window_sum
from chp.model.formulation.pieces import StartCost
from chp.model.formulation.spells import add_spells
from chp.model.formulation.unit_model import UnitModel


class TypeSelector(StartCost):
    """A binary for each start type, allowed only after a stop in its window."""

    def add(self, unit: UnitModel) -> LinearExpression:
        units = unit.arrays
        kind, count = pd.RangeIndex(units.type_cost.shape[1], name="start_type"), units.start_types[:, None]
        cost = add_up((units.startup_cost + units.type_cost[:, :1], unit.startup))
        if len(kind) == 1:
            return cost
        selected = unit.variable(
            "start_type_selected", ((kind.values < count) & (count > 1))[:, None], kind, binary=True
        )
        # (2.2m)
        add_rows(unit.model, "one_start_type", add_up(sum_last(selected), (-1, unit.startup)), "=", count > 1)
        # (2.2l). The coldest type needs no row, and the initial spell off counts as a stop.
        colder_lag, colder_step = (
            np.roll(each, -1, axis=1) for each in (units.type_lag, units.type_first_step)
        )
        warm, step = kind.values < count - 1, np.arange(len(unit.axes[1]))[:, None]
        still_warm = ~units.initial_on[:, None, None] & (step < colder_step[:, None])
        stops = window_sum(unit.shutdown, units.type_lag * warm, (colder_lag - 1) * warm, kind)
        unit.at_most("start_type_window", selected, stops, unit.over(warm[:, None] & ~still_warm, kind))
        return add_up(cost, sum_last(selected, (units.type_cost - units.type_cost[:, :1])[:, None]))


class Path(StartCost):
    """The path of Queyranne and Wolsey: the cost lies on the spell off that a start ends."""

    def add(self, unit: UnitModel) -> LinearExpression:
        return add_spells(unit).start_cost


class Stairwise(StartCost):
    """A cost variable above each type's cost whenever the unit was off that long. It suits a 1-bin status."""

    needs_switches = False

    def add(self, unit: UnitModel) -> LinearExpression:
        units = unit.arrays
        kind = pd.RangeIndex(units.type_cost.shape[1], name="start_type")
        step = np.arange(len(unit.axes[1]))[:, None]
        cost = units.startup_cost[..., None] + units.type_cost[:, None]
        off_since_before = ~units.initial_on[:, None, None] & (step >= units.type_first_step[:, None])
        possible = (step >= units.type_lag[:, None]) | off_since_before
        paid = unit.variable("startup_paid", cost.max(axis=2))
        due = unit.over(cost, kind) * (unit.commitment - window_sum(unit.commitment, 1, units.type_lag, kind))
        unit.at_most("startup_due", due, paid, unit.over(possible & (cost > 0), kind))
        return paid
