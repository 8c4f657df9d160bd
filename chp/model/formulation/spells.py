"""A schedule as a path of alternating spells on and off (Queyranne and Wolsey)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from linopy import LinearExpression, Variable

from chp.model.algebra import expression, over
from chp.model.formulation.unit_model import UnitModel


class Spells(NamedTuple):
    """Over (generator, begin, end). A spell covers the steps from `begin` up to, not with, `end`.

    A spell that begins at -1 is the initial one; one that ends at the horizon has no switch after it.
    """

    on: Variable
    off: Variable
    start_cost: LinearExpression


def add_spells(unit: UnitModel) -> Spells:
    units, model, steps = unit.arrays, unit.model, unit.data.sizes["time"]
    names = unit.axes[0]
    axes = (names, pd.RangeIndex(-1, steps, name="begin"), pd.RangeIndex(steps + 1, name="end"))
    begin, end = np.arange(-1, steps)[:, None], np.arange(steps + 1)

    def spell(name: str, initial: np.ndarray, least: np.ndarray, allowed: np.ndarray) -> Variable:
        barred = np.pad(np.cumsum(~allowed, axis=1), [(0, 0), (1, 0)])
        clear = barred[:, None, :] == barred[:, begin.clip(0)]
        lasts = (end - begin >= least[:, None, None]) | (end == steps)
        possible = clear & np.where(begin < 0, initial[:, None, None], lasts)
        return model.add_variables(0, 1, coords=axes, name=name, mask=over(possible, *axes))

    on = spell("spell_on", units.initial_on, units.min_up, units.may_on)
    off = spell("spell_off", ~units.initial_on, units.min_down, ~units.must_on)

    def beginning(spells: Variable) -> LinearExpression:
        return expression(model, spells.labels.values[:, 1:], 1.0, *unit.axes)

    def ending(spells: Variable, weight: np.ndarray | float = 1.0) -> LinearExpression:
        return expression(model, spells.labels.values[..., :-1].transpose(0, 2, 1), weight, *unit.axes)

    initial = np.concatenate([on.labels.values[:, 0], off.labels.values[:, 0]], axis=1)
    model.add_constraints(expression(model, initial, 1.0, names) == 1, name="first_spell")
    for name, switch, before, after in (
        ("startup", unit.startup, off, on),
        ("shutdown", unit.shutdown, on, off),
    ):
        model.add_constraints(ending(before) == switch, name=f"{name}_ends_spell")
        model.add_constraints(beginning(after) == switch, name=f"{name}_begins_spell")

    start, stop = end[:-1, None, None], begin[None]
    lag, first_step = (each[:, None, None, 1:] for each in (units.type_lag, units.type_first_step))
    kind = np.where(stop < 0, start >= first_step, start - stop >= lag).sum(axis=3)
    cost = np.take_along_axis(units.type_cost[:, None], kind, 2) + units.startup_cost[..., None]
    return Spells(on, off, ending(off, cost))
