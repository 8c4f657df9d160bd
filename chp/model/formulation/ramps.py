"""Ramp limits (thesis 2.2.4). As in (2.2), a start or a stop has its own limit in place of the rate."""

import numpy as np
import xarray as xr
from linopy import LinearExpression

from chp.model.algebra import add_up, lagged_sum, shifted
from chp.model.formulation.pieces import Ramps
from chp.model.formulation.unit_model import UnitModel


def _swings(
    unit: UnitModel, now: LinearExpression, edge: np.ndarray | float = 0.0
) -> tuple[LinearExpression, ...]:
    """The rise with upward reserve deployed, and the fall with downward reserve."""
    change = add_up(now, (-1, shifted(now, 1, edge)))
    return add_up(change, unit.reserve_up), add_up(unit.reserve_down, (-1, change))


class BigM(Ramps):
    """Rows on total output, which a start or a stop lifts by the maximum."""

    needs_switches = False

    def add(self, unit: UnitModel) -> None:
        data = unit.data
        rise, fall = _swings(unit, unit.power, data.initial_power.values)
        starts, stops = (
            (unit.startup, unit.shutdown) if unit.has_switches else (1 - unit.was_on, 1 - unit.commitment)
        )
        # Only a committable unit can stop, and its output is never below 0.
        unit.at_most("ramp_up", rise - data.power_max * starts, data.ramp_up, data.ramp_up_binds)
        unit.at_most("ramp_down", fall - data.power_max_before * stops, data.ramp_down, data.ramp_down_binds)


class AboveMinimum(Ramps):
    """Rows on output above minimum, after Morales-España, Latorre and Ramos.

    A start or a stop adds only what its own limit exceeds one ramp by.
    """

    def add(self, unit: UnitModel) -> None:
        data, stays_on = unit.data, add_up(unit.commitment, (-1, unit.startup))
        rise, fall = _swings(unit, unit.above_minimum)
        for name, swing, switch, limit in (
            ("ramp_up", rise, unit.startup, data.startup_room),
            ("ramp_down", fall, unit.shutdown, data.shutdown_power_room_before),
        ):
            # A minimum that moves faster than the ramp makes the room negative.
            room, debt = data[f"{name}_room"].clip(min=0), data[f"{name}_room"].clip(max=0)
            unit.at_most(
                name,
                swing - debt * stays_on - (limit - room).clip(min=0) * switch,
                room,
                data[f"{name}_binds"],
            )


class TwoPeriod(Ramps):
    """The two-period rows of Damci-Kurt et al., shortened by (2.2g)."""

    def add(self, unit: UnitModel) -> None:
        data, stays_on = unit.data, add_up(unit.commitment, (-1, unit.startup))
        rise, fall = _swings(unit, unit.above_minimum)
        # (2.2h)
        most = add_up((data.ramp_up_room, stays_on), (data.startup_room, unit.startup))
        unit.at_most("ramp_up", rise, most, data.ramp_up_binds)
        # (2.2i)
        most = add_up((data.ramp_down_room, stays_on), (data.shutdown_power_room_before, unit.shutdown))
        unit.at_most("ramp_down", fall, most, data.ramp_down_binds)


class MultiPeriod(TwoPeriod):
    """Also bounds output by how far it can have climbed since a start, or can fall before a stop."""

    def add(self, unit: UnitModel) -> None:
        super().add(unit)
        units, full = unit.arrays, unit.data.room * unit.commitment
        lags = np.arange(min(units.min_up.max(), unit.data.sizes["time"]))

        def out_of_reach(limit: np.ndarray, ramp: np.ndarray) -> tuple[np.ndarray, xr.DataArray]:
            reach = limit[:, None] + np.minimum(ramp, 1e30)[:, None] * lags
            cut = (units.power_max[..., None] - reach[:, None]).clip(0) * (lags < units.min_up[:, None, None])
            return cut, unit.over(cut[..., 1:].any(axis=2))

        cut, needed = out_of_reach(units.startup_limit, units.ramp_up)
        used = unit.above_minimum + unit.reserve_up
        unit.at_most("ramp_from_start", used + lagged_sum(unit.startup, lags, cut), full, needed)
        cut, needed = out_of_reach(units.shutdown_power_limit, units.ramp_down)
        unit.at_most(
            "ramp_to_stop", unit.above_minimum + lagged_sum(unit.shutdown, -1 - lags, cut), full, needed
        )
