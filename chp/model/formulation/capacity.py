"""Generation limits (thesis 2.2.2)."""

from chp.model.algebra import shifted
from chp.model.formulation.pieces import Capacity
from chp.model.formulation.unit_model import UnitModel


class SimpleCapacity(Capacity):
    """One row for the maximum, and one each for the start-up and shut-down limits."""

    needs_switches = False

    def add(self, unit: UnitModel) -> None:
        data, used = unit.data, unit.above_minimum + unit.reserve_up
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
        data, used = unit.data, unit.above_minimum + unit.reserve_up
        full, starts, stops_next = data.room * unit.commitment, unit.startup, shifted(unit.shutdown, -1)
        start_cut, stop_cut = data.room - data.startup_room, data.room - data.shutdown_room
        # A unit that may run for one step needs two rows, since its start and stop can coincide.
        brief = data.min_up == 1
        overlap = start_cut.where(start_cut < stop_cut, stop_cut) * brief
        # (2.2d), or (2.2e) if brief
        unit.at_most(
            "capacity", used, full - start_cut * starts - (stop_cut - overlap) * stops_next, data.room > 0
        )
        # (2.2f)
        unit.at_most(
            "capacity_brief", used, full - stop_cut * stops_next - (start_cut - overlap) * starts, overlap > 0
        )
        power_cut = data.room - data.shutdown_power_room
        unit.at_most(
            "shutdown_power_limit", unit.above_minimum, full - power_cut * stops_next, power_cut > stop_cut
        )
