"""A schedule as a path of alternating spells on and off (Queyranne and Wolsey)."""

import numpy as np
import pandas as pd
from linopy import LinearExpression, Variable

from chp.model.algebra import over
from chp.model.formulation.unit_model import UnitModel


def add_spells(unit: UnitModel) -> tuple[Variable, LinearExpression]:
    """Add the path. Return the spells on, over (generator, begin, end), and the cost of starts.

    A spell covers the steps from `begin` up to, not with, `end`. One that begins at -1 is the initial one,
    and one that ends at the horizon has no switch after it.
    """
    units, model, steps = unit.arrays, unit.model, unit.data.sizes["time"]
    axes = (unit.axes[0], pd.RangeIndex(-1, steps, name="begin"), pd.RangeIndex(steps + 1, name="end"))
    begin, end = np.arange(-1, steps)[:, None], np.arange(steps + 1)

    def spell(name: str, initial: np.ndarray, least: np.ndarray, allowed: np.ndarray) -> Variable:
        barred = np.pad(np.cumsum(~allowed, axis=1), [(0, 0), (1, 0)])
        clear = barred[:, None, :] == barred[:, begin.clip(0)]
        lasts = (end - begin >= least[:, None, None]) | (end == steps)
        possible = clear & np.where(begin < 0, initial[:, None, None], lasts)
        return model.add_variables(0, 1, coords=axes, name=name, mask=over(possible, *axes))

    on = spell("spell_on", units.initial_on, units.min_up, units.may_on)
    off = spell("spell_off", ~units.initial_on, units.min_down, ~units.must_on)

    initial = on.sel(begin=-1).sum("end") + off.sel(begin=-1).sum("end")
    model.add_constraints(initial.drop_vars("begin") == 1, name="first_spell")
    for name, switch, before, after in (("startup", unit.starts, off, on), ("shutdown", unit.stops, on, off)):
        ending = before.sel(end=unit.step).sum("begin").drop_vars("end")
        beginning = after.sel(begin=unit.step).sum("end").drop_vars("begin")
        model.add_constraints(ending == switch, name=f"{name}_ends_spell")
        model.add_constraints(beginning == switch, name=f"{name}_begins_spell")

    start, stop = end[:-1, None, None], begin[None]
    lag, first_step = (limit[:, None, None, 1:] for limit in (units.type_lag, units.type_first_step))
    kind = np.where(stop < 0, start >= first_step, start - stop >= lag).sum(axis=3)
    cost = np.take_along_axis(units.type_cost[:, None], kind, 2) + units.startup_cost[..., None]
    return on, (unit.over(cost, axes[1]) * off.sel(end=unit.step)).sum("begin").drop_vars("end")
