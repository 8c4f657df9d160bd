"""Minimum up and down times (thesis 2.2.3)."""

from chp.model.formulation.pieces import MinimumTimes
from chp.model.formulation.sums import window_sum
from chp.model.formulation.unit_model import UnitModel


class Aggregated(MinimumTimes):
    """The classic rows: after a switch, the next steps sum to their number."""

    needs_switches = False

    def add(self, unit: UnitModel) -> None:
        data, rise = unit.data, unit.is_on - unit.was_on
        steps_left = data.sizes["time"] - unit.step
        up, down = data.min_up.clip(max=steps_left), data.min_down.clip(max=steps_left)
        if (up > 1).any():
            steps_on = window_sum(unit.commitment, 1 - data.min_up, 0)
            unit.model.add_constraints(up * rise <= steps_on, name="minimum_up_time", mask=up > 1)
        if (down > 1).any():
            steps_on = window_sum(unit.commitment, 1 - data.min_down, 0)
            unit.model.add_constraints(steps_on <= down * (1 + rise), name="minimum_down_time", mask=down > 1)


class RajanTakriti(MinimumTimes):
    """The turn-on and turn-off rows of Rajan and Takriti, from the first step on."""

    separates_switches = True

    def add(self, unit: UnitModel) -> None:
        minimum_up_time(unit)
        minimum_down_time(unit)


def minimum_up_time(unit: UnitModel) -> None:
    """(2.2j): a unit that started within its minimum up time is on."""
    recent_starts, commitment = window_sum(unit.startup, 0, unit.data.min_up - 1), unit.is_on
    unit.model.add_constraints(recent_starts <= commitment, name="minimum_up_time")


def minimum_down_time(unit: UnitModel) -> None:
    """(2.2k): a unit that stopped within its minimum down time is off."""
    recent_stops, commitment = window_sum(unit.shutdown, 0, unit.data.min_down - 1), unit.is_on
    unit.model.add_constraints(recent_stops <= 1 - commitment, name="minimum_down_time")
