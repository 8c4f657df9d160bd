"""The rows of RTS-GMLC's gen.csv, as generators and stores."""

from itertools import count, takewhile
from typing import Any

import numpy as np

from chp.io.rts_gmlc.folder import Folder

Row = dict[str, Any]
_WARMTH = ("Hot", "Warm", "Cold")
# The columns of numbers that are read, with their units. A blank is 0, unless 0 would mean something else.
_NUMBERS = {
    **dict.fromkeys(("PMax MW", "PMin MW", "Pump Load MW"), "MW"),
    **dict.fromkeys(
        ("Min Up Time Hr", "Min Down Time Hr", *(f"Start Time {kind} Hr" for kind in _WARMTH)), "h"
    ),
    **dict.fromkeys(("Non Fuel Start Cost $", "Non Fuel Shutdown Cost $"), "currency"),
    **dict.fromkeys(("Ramp Rate MW/Min", "Fuel Price $/MMBTU", "Storage Roundtrip Efficiency", "VOM"), ""),
    **{f"Start Heat {kind} MBTU": "" for kind in _WARMTH},
}
_OF_THERMAL_UNITS = ("Ramp Rate MW/Min", "Fuel Price $/MMBTU")
_STAY_BLANK = (*_OF_THERMAL_UNITS, *(name for name in _NUMBERS if name.startswith("Start ")))
_LATER_COLUMNS = ("Non Fuel Shutdown Cost $", "Pump Load MW", "Storage Roundtrip Efficiency", "VOM")


class Plants:
    """Holds the rows of `generators` and `storage` by name, and each plant's `category` for reserves."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self.sheet = folder, folder.table("gen")
        self.generators, self.storage = dict[str, Row](), dict[str, Row]()
        self._read_columns()
        names = self.sheet.labels("GEN UID")
        self.category = dict(zip(names, self.sheet.texts("Category"), strict=True))
        for row, (name, bus, kind) in enumerate(
            zip(names, *map(self.sheet.texts, ("Bus ID", "Unit Type")), strict=True)
        ):
            given = {column: values[row] for column, values in self._columns.items()}
            if kind.upper() in ("STORAGE", "CSP"):
                self.storage[name] = {"zone": bus} | self._store(name, row, given)
            elif kind.upper() != "SYNC_COND":
                labels = {"zone": bus, "technology": self.category[name]}
                self.generators[name] = labels | self._generator(name, row, given)

    def _read_columns(self) -> None:
        sheet, segments = self.sheet, list(takewhile(lambda k: f"HR_incr_{k}" in self.sheet, count(1)))
        self._columns = {
            name: np.zeros(len(sheet))
            if name in _LATER_COLUMNS and name not in sheet
            else sheet.numbers(name, unit, np.nan if name in _STAY_BLANK else 0.0)
            for name, unit in _NUMBERS.items()
        }
        self._shares = np.column_stack(
            [sheet.numbers(f"Output_pct_{k}", "fraction", np.nan) for k in (0, *segments)]
        )
        rates = ("HR_avg_0", *(f"HR_incr_{k}" for k in segments))
        self._heat_rates = np.column_stack([sheet.numbers(name, "", np.nan) for name in rates])

    def _generator(self, name: str, row: int, given: dict[str, float]) -> Row:
        high, low = (self.folder.series("Generator", name, f"{limit} MW") for limit in ("PMax", "PMin"))
        limits = {
            "power_max": given["PMax MW"] if high is None else high,
            "power_min": given["PMin MW"] if low is None else low,
        }
        price = given["Fuel Price $/MMBTU"]
        burns_fuel = (self._heat_rates[row] > 0).any() if np.isnan(price) else price
        if not burns_fuel and not given["PMin MW"]:
            return limits | {"committable": False, "marginal_cost": given["VOM"]}
        for column in _OF_THERMAL_UNITS:
            if np.isnan(given[column]):
                raise self.sheet.fault("is blank, but a thermal unit needs it", row, column)
        least, ramp = given["PMin MW"], 60 * given["Ramp Rate MW/Min"]
        return limits | {
            "curve": self._curve(row, given),
            "marginal_cost": given["VOM"],
            "start_types": _start_types(given),
            "shutdown_cost": given["Non Fuel Shutdown Cost $"],
            "min_up_time": given["Min Up Time Hr"],
            "min_down_time": given["Min Down Time Hr"],
            **dict.fromkeys(("ramp_up", "ramp_down"), ramp),
            **dict.fromkeys(("startup_limit", "shutdown_limit", "initial_power"), least),
            "initial_on": True,
        }

    def _curve(self, row: int, given: dict[str, float]) -> list[tuple[float, float]]:
        """Return the (MW, cost per hour) points of a unit's cost curve.

        Heat rates are in BTU/kWh: the average up to the first point, and then the increment of each segment.
        """
        is_given = ~np.isnan(self._shares[row])
        power, rates = self._shares[row, is_given] * given["PMax MW"], self._heat_rates[row, is_given]
        if not len(power) or np.isnan(rates).any():
            raise self.sheet.fault("each Output_pct needs its heat rate (BTU/kWh)", row, "HR_avg_0")
        heat = np.cumsum(rates * np.diff(power, prepend=0)) / 1000
        # The shares are rounded, so the first point may lie a trace above the minimum.
        if np.isclose(power[0], given["PMin MW"], rtol=1e-5):
            power[0] = min(power[0], given["PMin MW"])
        return list(zip(power.tolist(), (heat * given["Fuel Price $/MMBTU"]).tolist(), strict=True))

    def _store(self, name: str, row: int, given: dict[str, float]) -> Row:
        sheet = self.folder.table("storage")
        heads = [
            at
            for at, key in enumerate(zip(sheet.texts("GEN UID"), sheet.texts("position"), strict=True))
            if key == (name, "head")
        ]
        if not heads:
            raise self.sheet.fault("storage.csv has no row for its head", row, "GEN UID")
        capacity, level = (
            1000 * sheet.numbers(f"{which} Volume GWh")[heads[0]] for which in ("Max", "Initial")
        )
        store: Row = {
            "capacity": capacity,
            "initial_level": level,
            "discharge_max": given["PMax MW"],
            "cyclic": True,
        }
        # The pointer to a solar plant's inflow names its store, but the column names the plant.
        inflow = self.folder.series("Generator", sheet.texts("Storage")[heads[0]], "Natural_Inflow", name)
        if inflow is not None:
            store["inflow"] = inflow
        if given["Pump Load MW"]:
            store["charge_max"] = given["Pump Load MW"]
            store["charge_efficiency"] = given["Storage Roundtrip Efficiency"] / 100
        return store


def _start_types(given: dict[str, float]) -> list[tuple[float, float]]:
    """Return the (hours offline, cost) of each start type.

    None applies before the minimum down time. Of two types that apply from the same hour, the colder counts.
    """
    price, fixed = given["Fuel Price $/MMBTU"], given["Non Fuel Start Cost $"]
    types = {}
    for kind in _WARMTH:
        if not np.isnan(heat := given[f"Start Heat {kind} MBTU"]):
            hours = float(np.fmax(given[f"Start Time {kind} Hr"], given["Min Down Time Hr"]))
            types[hours] = fixed + price * heat
    return list(types.items()) or [(0.0, fixed)]
