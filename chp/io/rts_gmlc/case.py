"""Put the tables of RTS-GMLC together as a case."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import limits
from chp.case.build import assemble
from chp.case.wording import ForeignSource
from chp.errors import InputError
from chp.io.rts_gmlc.folder import Folder
from chp.io.rts_gmlc.plants import Plants
from chp.io.text import TextOptions

Rows = dict[str, dict[str, Any]]
_ASSUMED = (
    "Assumed: thermal units begin on at their minimum, free to stop, and start and stop there; stores end at "
    "the level that they began with; CSP is a store with no minimum output or start cost; and no outage "
    "is secured against."
)
_KEYS = {
    **dict.fromkeys(("generator_zone", "storage_zone"), "Bus ID"),
    **dict.fromkeys(("line_from", "link_from"), "From Bus"),
    **dict.fromkeys(("line_to", "link_to"), "To Bus"),
    **dict.fromkeys(("demand", "link_capacity", "link_flow_min"), "MW Load"),
    **dict.fromkeys(("power_max", "storage_discharge_max"), "PMax MW"),
    **dict.fromkeys(("power_min", "startup_limit", "shutdown_limit", "initial_power"), "PMin MW"),
    **dict.fromkeys(("ramp_up", "ramp_down"), "Ramp Rate MW/Min"),
    "curve_power": "Output_pct times PMax MW",
    "curve_cost": "the heat rates times Fuel Price $/MMBTU",
    "start_type_hours": "Start Time Hr",
    "start_type_cost": "the cost of Start Heat MBTU",
    "shutdown_cost": "Non Fuel Shutdown Cost $",
    "marginal_cost": "VOM",
    "min_up_time": "Min Up Time Hr",
    "min_down_time": "Min Down Time Hr",
    "line_reactance": "X",
    "line_capacity": "Cont Rating",
    "line_emergency_capacity": "STE Rating",
    "reserve_direction": "Direction",
    "reserve_minutes": "Timeframe (sec)",
    "requirement_quantity": "Requirement (MW)",
    "requirement_zones": "Eligible Regions",
    "storage_capacity": "Max Volume GWh",
    "storage_initial_level": "Initial Volume GWh",
    "storage_charge_max": "Pump Load MW",
    "storage_charge_efficiency": "Storage Roundtrip Efficiency",
    "storage_inflow": "Natural_Inflow",
    "step_hours": "Period_Resolution",
    "unknown zone": "unknown bus",
}
_DIMS = {"zone": "bus", "line": "branch", "link": "dc_branch", "requirement": "reserve"}


def read(path: Path, source: Path, options: TextOptions) -> xr.Dataset:
    """Read a case from `source`, the folder SourceData at or below the `path` that the user gave."""
    try:
        with np.errstate(all="ignore"):
            folder = Folder(source, options)
            parts = _tables(folder)
            usual_hours = folder.whole_setting("Periods_per_Step", 24) * folder.step_hours
    except InputError as error:
        raise InputError(error.problems, path) from None
    folder.warn_of_unread_series(path)
    parts |= {"step_hours": folder.step_hours, "name": "RTS-GMLC", "currency": "USD", "note": _ASSUMED}
    case = assemble(None, None, folder.time, parts, ForeignSource(path, _KEYS, dims=_DIMS))
    case.encoding["usual_hours"] = usual_hours
    return case


def _tables(folder: Folder) -> dict[str, Any]:
    bus = folder.table("bus")
    area = dict(zip(bus.labels("Bus ID"), bus.texts("Area"), strict=True))
    zones = _zones(folder, area)
    limits.check_sizes({}, len(folder.time) * len(folder.table("gen")))
    plants = Plants(folder)
    parts = {"zones": zones, "generators": plants.generators, "storage": plants.storage} | _branches(folder)
    return parts | (_reserves(folder, plants, area) if "reserves" in folder.files else {})


def _zones(folder: Folder, area: dict[str, str]) -> Rows:
    """Return a zone for each bus. Each area's load is split among its buses by their MW Load."""
    bus = folder.table("bus")
    weight = pd.Series(bus.numbers("MW Load", "MW"), list(area))
    total = weight.groupby(area).sum()
    loads = {name: folder.series("Area", name, "MW Load") for name in dict.fromkeys(area.values())}
    if not len(folder.time):
        raise InputError("timeseries_pointers.csv has no DAY_AHEAD series of MW Load for any Area of bus.csv")
    limits.check_sizes({}, len(folder.time) * len(bus))
    zones, shunt = {}, bus.numbers("MW Shunt G", "MW", 0.0) if "MW Shunt G" in bus else np.zeros(len(bus))
    for row, (name, bus_area) in enumerate(area.items()):
        if (load := loads[bus_area]) is not None and not total[bus_area]:
            raise bus.fault(
                f"area '{bus_area}' has load, but none of its buses has a share of it", row, "MW Load"
            )
        zones[name] = {
            "demand": shunt[row] + (weight[name] if load is None else load * (weight[name] / total[bus_area]))
        }
    for field, column in (("longitude", "lng"), ("latitude", "lat")):
        if column in bus:
            for zone, degrees in zip(zones.values(), bus.numbers(column, "", np.nan), strict=True):
                zone[field] = degrees
    return zones


def _branches(folder: Folder) -> dict[str, pd.DataFrame]:
    def ends(name: str) -> pd.DataFrame:
        sheet = folder.table(name)
        return pd.DataFrame(
            {"from": sheet.texts("From Bus"), "to": sheet.texts("To Bus")}, sheet.labels("UID")
        )

    branch = folder.table("branch")
    tap = branch.numbers("Tr Ratio", "", 0.0)
    lines = ends("branch").assign(
        reactance=branch.numbers("X") * np.where(tap == 0, 1, tap),
        capacity=branch.numbers("Cont Rating", "MW"),
        emergency_capacity=branch.numbers("STE Rating", "MW", np.nan),
    )
    if "dc_branch" not in folder.files:
        return {"lines": lines}
    most = folder.table("dc_branch").numbers("MW Load", "MW")
    return {"lines": lines, "links": ends("dc_branch").assign(capacity=most, flow_min=-most)}


def _reserves(folder: Folder, plants: Plants, area: dict[str, str]) -> dict[str, Rows]:
    """Return the reserve products and a requirement for each, and mark which plants may provide them."""
    sheet, products, requirements = folder.table("reserves"), {}, {}
    texts = map(sheet.texts, ("Direction", "Eligible Regions", "Eligible Device SubCategories"))
    numbers = sheet.numbers("Timeframe (sec)"), sheet.numbers("Requirement (MW)", "MW")
    scheduled = folder.setting("Reserve_Products")
    for name, direction, regions, kinds, seconds, fixed in zip(
        sheet.labels("Reserve Product"), *texts, *numbers, strict=True
    ):
        required = folder.series("Reserve", name, "Requirement")
        zones = [bus for bus in area if area[bus] in _listed(regions)]
        # The list names a regional product without its region.
        if scheduled is not None and _listed(scheduled).isdisjoint((name, name.rpartition("_R")[0])):
            continue
        products[name] = {"direction": direction, "minutes": seconds / 60}
        requirements[name] = {
            "reserve": name,
            "zones": zones,
            "quantity": fixed if required is None else required,
        }
        for plant, row in (plants.generators | plants.storage).items():
            row.setdefault("reserve_max", {})[name] = (
                np.inf if plants.category[plant] in _listed(kinds) else 0.0
            )
    return {"reserves": products, "requirements": requirements}


def _listed(cell: str) -> set[str]:
    return {item.strip() for item in cell.strip("()").split(",")}
