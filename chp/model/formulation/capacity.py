"""Generation limits (thesis 2.2.2)."""

from typing import Any

import numpy as np
from linopy import LinearExpression

from chp.model.algebra import add_up, shifted
from chp.model.formulation.pieces import Capacity
from chp.model.formulation.unit_model import UnitModel


class SimpleCapacity(Capacity):
    """One row for the maximum, and one each for the start-up and shut-down limits."""

    needs_switches = False

    def add(self, unit: UnitModel) -> None:
        data, used = unit.data, add_up(unit.above_minimum, unit.reserve_up)
        stays_on = shifted(unit.commitment, -1, 1.0)
        unit.at_most("capacity", used, data.room * unit.commitment, data.room > 0)
        for name, left, room, on in (
            ("startup_limit", used, data.startup_room, unit.was_on),
            ("shutdown_limit", used, data.shutdown_room, stays_on),
            ("shutdown_power_limit", unit.above_minimum, data.shutdown_power_room, stays_on),
        ):
            unit.at_most(name, left, (data.room - room) * on + room, room < data.room)


class TightCapacity(Capacity):
    """(2.2d) to (2.2f), after Gentile, Morales-España and Ramos."""

    def add(self, unit: UnitModel) -> None:
        data, used = unit.data, add_up(unit.above_minimum, unit.reserve_up)
        stops_next = shifted(unit.shutdown, -1)

        def room_less(at_start: Any, before_stop: np.ndarray) -> LinearExpression:
            return add_up((data.room, unit.commitment), (-at_start, unit.startup), (-before_stop, stops_next))

        start_cut, stop_cut, power_cut = (
            data.room.values - data[f"{name}_room"].values
            for name in ("startup", "shutdown", "shutdown_power")
        )
        # A unit that may run for one step needs two rows, since its start and stop can coincide.
        overlap = np.minimum(start_cut, stop_cut) * (unit.arrays.min_up == 1)[:, None]
        # (2.2d), or (2.2e) for such a unit
        unit.at_most("capacity", used, room_less(start_cut, stop_cut - overlap), data.room > 0)
        # (2.2f)
        unit.at_most("capacity_brief", used, room_less(start_cut - overlap, stop_cut), unit.over(overlap > 0))
        binds = unit.over(power_cut > stop_cut)
        unit.at_most("shutdown_power_limit", unit.above_minimum, room_less(0, power_cut), binds)
