"""Generation limits (thesis 2.2.2)."""

from xarray import DataArray

from chp.model.algebra import Terms
from chp.model.formulation.pieces import Capacity
from chp.model.formulation.sums import plus
from chp.model.formulation.unit_model import UnitModel


class SimpleCapacity(Capacity):
    """One row for the maximum, and one each for the start-up and shut-down limits."""

    needs_switches = False

    def add(self, unit: UnitModel) -> None:
        data, used = unit.data, plus(unit.above_minimum, unit.reserve_up)
        if data.room.any():
            unit.at_most("capacity", used, data.room * unit.is_on, data.room > 0)
        for name, output, room, neighbour_on in (
            ("startup_limit", used, data.startup_room, unit.was_on),
            ("shutdown_limit", used, data.shutdown_room, unit.on_next),
            ("shutdown_power_limit", unit.above_minimum, data.shutdown_power_room, unit.on_next),
        ):
            if (binds := room < data.room).any():
                unit.at_most(name, output, room + (data.room - room) * neighbour_on, binds)


class TightCapacity(Capacity):
    """(2.2d) to (2.2f), after Gentile, Morales-España and Ramos."""

    def add(self, unit: UnitModel) -> None:
        data, used = unit.data, plus(unit.above_minimum, unit.reserve_up)
        start_cut, stop_cut = data.room - data.startup_room, data.room - data.shutdown_room
        # A unit that may run for one step needs two rows, since its start and stop can coincide.
        overlap = start_cut.clip(max=stop_cut) * (data.min_up == 1)
        # (2.2d), which is (2.2e) for such a unit
        generation_limit(unit, "capacity", used, start_cut, stop_cut - overlap, data.room > 0)
        # (2.2f)
        generation_limit(unit, "capacity_brief", used, start_cut - overlap, stop_cut, overlap > 0)
        # Output alone may have a lower limit before a stop than output with reserve.
        cut = data.room - data.shutdown_power_room
        generation_limit(unit, "shutdown_power_limit", unit.above_minimum, 0 * cut, cut, cut > stop_cut)


def generation_limit(
    unit: UnitModel, name: str, used: Terms, start_cut: DataArray, stop_cut: DataArray, binds: DataArray
) -> None:
    """Keep `used` within the room above minimum, less a cut in a run's first step and one in its last."""
    if not binds.any():
        return
    available = unit.data.room * unit.is_on
    if start_cut.any():
        available -= start_cut * unit.starts
    if stop_cut.any():
        available -= stop_cut * unit.stops.shift(time=-1).fillna(0)
    unit.model.add_constraints(used <= available, name=name, mask=binds)
