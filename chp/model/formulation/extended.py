"""The exact convex hull of each unit: a path of spells, with a copy of the dispatch for each spell on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable

from chp.case.reserves import DOWN, UP
from chp.errors import InputError
from chp.model.algebra import over
from chp.model.formulation import production
from chp.model.formulation.spells import add_spells
from chp.model.formulation.status import ThreeBin
from chp.model.formulation.sums import linear, plus
from chp.model.formulation.unit_model import UnitModel, UnitTerms
from chp.model.units import Units

# Copies of a step, times segments. Each takes about a kilobyte while the model is built.
LARGEST = 4_000_000


@dataclass(frozen=True)
class ExtendedHull:
    """Its LP relaxation gives hull prices without decomposition. It grows with the cube of the horizon."""

    has_switches = True

    def __str__(self) -> str:
        return "ExtendedHull"

    def build(self, model: Model, units: Units, names: pd.Index, time: pd.Index) -> UnitTerms:
        if (non_convex := units.non_convex_cost()).any():
            raise InputError(
                f"the extended hull needs convex cost curves, and that of '{names[non_convex][0]}' is not"
            )
        if (size := units.width.size * (len(time) + 1) * (len(time) + 2) // 2) > LARGEST:
            raise InputError(f"the extended hull would need {size:,} copies here; its limit is {LARGEST:,}")
        unit = UnitModel(model, units, names, time)
        ThreeBin().add(unit)
        spells_on, start_cost = add_spells(unit)
        production.impossible_switches(unit)
        costs = (unit.data.base_cost * unit.is_on, start_cost, production.shutdown_cost(unit))
        return production.unit_terms(unit, plus(*costs, _dispatch_copies(unit, spells_on)))


def _dispatch_copies(unit: UnitModel, spells_on: Variable) -> LinearExpression:
    """Add a copy of the dispatch for each spell on, scaled by its variable. Return the cost above minimum."""
    units, data, step = unit.arrays, unit.data, unit.step
    begins, ends = np.nonzero(spells_on.mask.any("generator").values)
    spell = pd.RangeIndex(len(begins), name="spell")
    segment = pd.RangeIndex(units.width.shape[2], name="segment")
    begin, end = over(begins - 1, spell), over(ends, spell)
    listed = spells_on.sel(begin=begin, end=end)
    chosen = linear(listed).drop_vars(["begin", "end"])
    within = listed.mask.drop_vars(["begin", "end"]) & (step >= begin) & (step < end)
    within = within.transpose("generator", "time", "spell")
    first, last = step == begin, (step == end - 1) & (end < data.sizes["time"])

    def copy(name: str, most: xr.DataArray, *extra: pd.Index) -> LinearExpression:
        """Add a variable for each spell, bounded by `most` times the spell's own variable."""
        most = within * most
        variable = unit.variable(f"spell_{name}", most.values, spell, *extra)
        if most.any():
            unit.at_most(f"spell_{name}_limit", variable, most * chosen, most > 0)
        return variable

    filled = copy("segment", unit.over(units.width, segment), segment)
    output = filled.sum("segment")
    held = {
        product: copy(
            f"reserve_{product}", unit.over(np.minimum(units.reserve_max[:, product, None], data.room.values))
        )
        for product in unit.reserves
    }
    nothing = LinearExpression(0.0 * within, unit.model)
    up, down = (plus(nothing, *(held[product] for product in unit.products(way))) for way in (UP, DOWN))
    most_up, most_down = (
        unit.over(np.nan_to_num(most, posinf=0)[:, None])
        for most in (units.reserve_up_max, units.reserve_down_max)
    )
    room = np.minimum(data.startup_room.where(first, data.room), data.shutdown_room.where(last, data.room))
    need = np.maximum(data.startup_need * first, data.shutdown_need * last)
    change = output - output.shift(time=1).fillna(0)
    for name, left, limit, binds in (
        ("capacity", plus(output, up), room, data.room > 0),
        ("shutdown", output, data.shutdown_power_room, last & (data.room > 0)),
        ("reserve_up_max", up, most_up, unit.limits_sum(UP, units.reserve_up_max)),
        ("reserve_down_max", down, most_down, unit.limits_sum(DOWN, units.reserve_down_max)),
        ("power_min", -output, -need, need > 0),
        ("ramp_up", plus(change, up), data.ramp_up_room, ~first & data.ramp_up_binds),
        ("ramp_down", plus(-change, down), data.ramp_down_room, ~first & data.ramp_down_binds),
    ):
        if (within & binds).any():
            unit.at_most(f"spell_{name}", left, limit * chosen, within & binds)
    unit.at_most("spell_reserve_down_room", down, output, within & (data.room > 0))
    for name, whole, copies in (
        ("above_minimum", unit.above_minimum, output),
        *((f"reserve_{product}", unit.reserves[product], copies) for product, copies in held.items()),
    ):
        if whole.nterm:
            unit.model.add_constraints(whole == copies.sum("spell"), name=f"{name}_of_spells")
    return (unit.over(units.slope, segment) * filled).sum(["spell", "segment"])
