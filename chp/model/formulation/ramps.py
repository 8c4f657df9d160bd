"""Ramp limits (thesis 2.2.4). As in (2.2), a start or a stop has its own limit in place of the rate."""

import numpy as np
import pandas as pd
from linopy import LinearExpression

from chp.model.algebra import over
from chp.model.formulation.pieces import Ramps
from chp.model.formulation.sums import lagged_sum, plus
from chp.model.formulation.unit_model import UnitModel


class BigM(Ramps):
    """Rows on total output, which a start or a stop lifts by the maximum."""

    needs_switches = False

    def add(self, unit: UnitModel) -> None:
        data, before = unit.data, unit.before(unit.power, unit.data.initial_power)
        if data.ramp_up_binds.any():
            lift = data.power_max * (unit.starts if unit.has_switches else 1 - unit.was_on)
            rise = plus(unit.power, unit.reserve_up) - before
            unit.at_most("ramp_up", rise, data.ramp_up + lift, data.ramp_up_binds)
        if data.ramp_down_binds.any():
            # Only a committable unit can stop, and its output is never below 0.
            lift = data.power_max_before * (unit.stops if unit.has_switches else 1 - unit.is_on)
            fall = plus(before, unit.reserve_down) - unit.power
            unit.at_most("ramp_down", fall, data.ramp_down + lift, data.ramp_down_binds)


class AboveMinimum(Ramps):
    """Rows on output above minimum, after Morales-España, Latorre and Ramos.

    A start or a stop adds only what its own limit exceeds one ramp by.
    """

    def add(self, unit: UnitModel) -> None:
        data = unit.data
        for name, swing, switch, limit in (
            ("ramp_up", _rise, unit.starts, data.startup_room),
            ("ramp_down", _fall, unit.stops, data.shutdown_power_room_before),
        ):
            if (binds := data[f"{name}_binds"]).any():
                # A minimum that moves faster than the ramp makes the room negative.
                room, debt = data[f"{name}_room"].clip(min=0), data[f"{name}_room"].clip(max=0)
                allowed = room + (limit - room).clip(min=0) * switch
                if debt.any():
                    allowed += debt * unit.stays_on
                unit.at_most(name, swing(unit), allowed, binds)


class TwoPeriod(Ramps):
    """The two-period rows of Damci-Kurt et al., shortened by (2.2g)."""

    def add(self, unit: UnitModel) -> None:
        ramp_up_limit(unit)
        ramp_down_limit(unit)


class MultiPeriod(TwoPeriod):
    """Also bounds output by how far it can have climbed since a start, or can fall before a stop."""

    def add(self, unit: UnitModel) -> None:
        super().add(unit)
        units, data, used = unit.arrays, unit.data, plus(unit.above_minimum, unit.reserve_up)
        lags, stop_limit = np.arange(min(units.min_up.max(), data.sizes["time"])), units.shutdown_power_limit
        for name, output, switch, offsets, limit, ramp in (
            ("ramp_from_start", used, unit.startup, lags, units.startup_limit, units.ramp_up),
            ("ramp_to_stop", unit.above_minimum, unit.shutdown, -1 - lags, stop_limit, units.ramp_down),
        ):
            lag = pd.Index(offsets, name="lag")
            reach = limit[:, None] + np.minimum(ramp, 1e30)[:, None] * lags
            reach = over(np.where(lags < units.min_up[:, None], reach, np.inf), unit.axes[0], lag)
            out_of_reach = (data.power_max - reach).clip(min=0)
            if (binds := out_of_reach.isel(lag=slice(1, None)).any("lag")).any():
                unit.at_most(name, output, data.room * unit.is_on - lagged_sum(switch, out_of_reach), binds)


def ramp_up_limit(unit: UnitModel) -> None:
    """(2.2h): output rises by at most a ramp, or to the start-up limit."""
    if (binds := unit.data.ramp_up_binds).any():
        allowed = unit.data.ramp_up_room * unit.stays_on + unit.data.startup_room * unit.starts
        unit.model.add_constraints(_rise(unit) <= allowed, name="ramp_up", mask=binds)


def ramp_down_limit(unit: UnitModel) -> None:
    """(2.2i): output falls by at most a ramp, or from the shut-down limit."""
    if (binds := unit.data.ramp_down_binds).any():
        allowed = unit.data.ramp_down_room * unit.stays_on + unit.data.shutdown_power_room_before * unit.stops
        unit.model.add_constraints(_fall(unit) <= allowed, name="ramp_down", mask=binds)


def _rise(unit: UnitModel) -> LinearExpression:
    return plus(unit.change, unit.reserve_up)


def _fall(unit: UnitModel) -> LinearExpression:
    return plus(-unit.change, unit.reserve_down)
