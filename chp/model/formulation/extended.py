"""The exact convex hull of each unit: a path of spells, with a copy of the dispatch for each spell on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model

from chp.errors import InputError
from chp.model.algebra import expression, over, shifted
from chp.model.formulation import production
from chp.model.formulation.spells import add_spells
from chp.model.formulation.status import ThreeBin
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
        spells = add_spells(unit)
        production.impossible_switches(unit)
        cost = (
            unit.over(units.base_cost) * unit.commitment + production.shutdown_cost(unit) + spells.start_cost
        )
        cost = cost + _dispatch_copies(unit, spells.on.labels.values)
        reserves = (unit.reserve_up, unit.reserve_down, production.non_spinning_reserve(unit))
        return UnitTerms(1 * unit.commitment, 1 * unit.startup, 1 * unit.shutdown, unit.power, reserves, cost)


def _dispatch_copies(unit: UnitModel, spell_labels: np.ndarray) -> LinearExpression:
    """Every dispatch row, for each spell, scaled by that spell's variable. Returns the cost above minimum."""
    units, data, steps = unit.arrays, unit.data, len(unit.axes[1])
    row, end = np.nonzero((spell_labels >= 0).any(axis=0))
    begin, step = row - 1, np.arange(steps)[:, None]
    spell = pd.RangeIndex(len(row), name="spell")
    segment = pd.RangeIndex(units.width.shape[2], name="segment")
    labels = spell_labels[:, row, end]
    within = unit.over((labels >= 0)[:, None] & (step >= begin) & (step < end), spell)
    chosen = expression(unit.model, labels[..., None], 1.0, unit.axes[0], spell)
    first, last = (
        over(each, unit.axes[1], spell) for each in (step == begin, (step == end - 1) & (end < steps))
    )

    def copy(name: str, most: xr.DataArray, *extra: pd.Index) -> LinearExpression:
        """A variable for each spell, up to `most` times the spell's own."""
        most = within * most
        own = unit.variable(f"spell_{name}", most.values, spell, *extra)
        unit.at_most(f"spell_{name}_limit", own, most * chosen, most > 0)
        return own

    filled = copy("segment", unit.over(units.width, segment), segment)
    output = filled.sum("segment")
    up, down = (
        copy(name, unit.over(np.minimum(most[:, None], data.room.values)))
        for name, most in (("reserve_up", units.reserve_up_max), ("reserve_down", units.reserve_down_max))
    )
    room = np.minimum(data.startup_room.where(first, data.room), data.shutdown_room.where(last, data.room))
    unit.at_most("spell_capacity", output + up, room * chosen, within & (data.room > 0))
    unit.at_most("spell_shutdown", output, data.shutdown_power_room * chosen, within & last & (data.room > 0))
    need = np.maximum(data.startup_need * first, data.shutdown_need * last)
    unit.at_most("spell_power_min", need * chosen, output, within & (need > 0))
    unit.at_most("spell_reserve_down_room", down, output, within & (data.room > 0))
    change = output - shifted(output, 1)
    unit.at_most(
        "spell_ramp_up", change + up, data.ramp_up_room * chosen, within & ~first & data.ramp_up_binds
    )
    unit.at_most(
        "spell_ramp_down", down - change, data.ramp_down_room * chosen, within & ~first & data.ramp_down_binds
    )
    for name, whole, copies in (
        ("above_minimum", unit.above_minimum, output),
        ("reserve_up", unit.reserve_up, up),
        ("reserve_down", unit.reserve_down, down),
    ):
        if whole.nterm:
            unit.model.add_constraints(whole == copies.sum("spell"), name=f"{name}_of_spells")
    return (unit.over(units.slope, segment) * filled).sum(["spell", "segment"])
