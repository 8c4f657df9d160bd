"""Minimum up and down times (thesis 2.2.3)."""

import numpy as np

from chp.model.algebra import add_rows, add_up, window_sum
from chp.model.formulation.pieces import MinimumTimes
from chp.model.formulation.unit_model import UnitModel


class Aggregated(MinimumTimes):
    """The classic rows: after a switch, the next steps sum to their number."""

    needs_switches = False

    def add(self, unit: UnitModel) -> None:
        data, rise = unit.data, unit.commitment - unit.was_on
        left = np.arange(data.sizes["time"], 0, -1)
        up, down = (
            unit.over(np.minimum(each.values[:, None], left)) for each in (data.min_up, data.min_down)
        )
        on_after_start = window_sum(unit.commitment, 1 - data.min_up.values, 0)
        on_after_stop = window_sum(unit.commitment, 1 - data.min_down.values, 0)
        unit.at_most("minimum_up_time", up * rise, on_after_start, up > 1)
        unit.at_most("minimum_down_time", on_after_stop - down * rise, down, down > 1)


class RajanTakriti(MinimumTimes):
    """The turn-on and turn-off rows of Rajan and Takriti, from the first step on."""

    separates_switches = True

    def add(self, unit: UnitModel) -> None:
        minimum_up_time(unit)
        minimum_down_time(unit)


def minimum_up_time(unit: UnitModel) -> None:
    """(2.2j)"""
    recent_starts = window_sum(unit.startup, 0, unit.data.min_up.values - 1)
    add_rows(unit.model, "minimum_up_time", add_up(recent_starts, (-1, unit.commitment)), "<=")


def minimum_down_time(unit: UnitModel) -> None:
    """(2.2k)"""
    recent_stops = window_sum(unit.shutdown, 0, unit.data.min_down.values - 1)
    add_rows(unit.model, "minimum_down_time", add_up(recent_stops, unit.commitment, const=-1), "<=")
