"""One element of an Egret file, read key by key."""

from collections.abc import Iterator
from math import nan
from typing import Any

import numpy as np

from chp.io import entries
from chp.io.entries import Series

# Labels, data for AC power flow and results, which Egret's unit commitment does not use either.
_UNUSED = {
    *("name", "id", "mbase", "unit_type", "failure_rate", "quickstart_capable", "future_status", "lazy"),
    *("area", "zone", "base_kv", "matpower_bustype", "vm", "va", "v_min", "v_max", "reference_bus"),
    *(
        "reference_bus_angle",
        "q_min",
        "q_max",
        "q_load",
        "q_cost",
        "ramp_q",
        "initial_q_output",
        "pg",
        "qg",
        "vg",
    ),
    *("resistance", "charging_susceptance", "bs", "rating_short_term", "angle_diff_min", "angle_diff_max"),
    *("pf", "pt", "qf", "qt", "commitment", "total_cost", "fuel"),
    # Data for a backup fuel and for other reserve products. A file that uses those is refused elsewhere.
    *(
        "aux_fuel_cost",
        "aux_fuel_blending",
        "aux_fuel_online_switching",
        "aux_fuel_supply",
        "aux_fuel_supply_initial",
    ),
    *("agc_capable", "ramp_agc", "p_min_agc", "p_max_agc", "agc_fixed_cost", "agc_marginal_cost"),
    *(
        "spinning_capacity",
        "spinning_cost",
        "supplemental_start",
        "supplemental_cost",
        "reserve_ramping_constraints",
    ),
    *("supplemental_spinning_capacity", "supplemental_non_spinning_capacity"),
}


def by_step(value: Any) -> list[Any] | None:
    """Return the values of an Egret time series, or None if `value` is not one."""
    is_series = isinstance(value, dict) and value.get("data_type") == "time_series"
    return value["values"] if is_series and isinstance(value.get("values"), list) else None


class Element(entries.Entry):
    def as_series(self, key: str, value: Any) -> Series:
        values = by_step(value)
        return self._as_number(key, value) if values is None else super().as_series(key, values)

    def optional(self, key: str) -> Series:
        """Read a series, with NaN where it is null or left out."""
        values = by_step(value := self.get(key))
        if values is None:
            return nan if value is None else self.as_series(key, value)
        known = super().as_series(key, [0 if item is None else item for item in values])
        return np.where([item is None for item in values], nan, known) if np.ndim(known) else nan

    def constant(self, key: str, values: Series) -> float:
        """Return the single value of a series, and refuse `key` if it changes over time."""
        if len(np.unique(values)) > 1:
            self.refuse(key, "changes over time, which chp cannot hold")
        return float(np.ravel(values)[0])

    def in_service(self, kind: str) -> Iterator[tuple[str, "Element"]]:
        """Yield the name and element of each member of a kind that is in service."""
        for name, element in self.section(kind, kind):
            if (state := element.get("in_service", True)) not in (True, False):
                element.refuse("in_service", f"must be true or false, not {state!r:.40}")
            elif state:
                yield name, element
            else:
                element.asked.update(element.content)

    def warn_of_unknown_keys(self) -> None:
        for key in set(self.unread()) - _UNUSED:
            if self.content[key] not in (0, [], {}):
                self.warn_once(key, "is ignored wherever it stands, as in Egret's unit commitment")
