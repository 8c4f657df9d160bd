"""Put the parts of a PyPSA network together as a Dataset in the form of a case."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.schema import FIELDS, LARGEST
from chp.io.pypsa import bounds
from chp.io.pypsa.components import NOMINAL, Components, Table, joined
from chp.io.pypsa.generators import generators_of
from chp.io.pypsa.global_constraints import with_totals
from chp.io.pypsa.lines import Branches
from chp.io.pypsa.links import links_of
from chp.io.pypsa.quadratic import quadratic_coefficients, quadratic_curves
from chp.io.pypsa.snapshots import steps_of
from chp.io.pypsa.storage import storage_of, stores_of

_ELECTRIC = re.compile(r"|(hv|mv|lv)?(ac|dc)?|el|elec|electric.*|power|(low|medium|high)[ _-]voltage", re.I)
_COMPONENT = {"generator": "Generator", "storage": "Store or StorageUnit", "link": "Link"}


def case_of(components: Components, branches: Branches) -> xr.Dataset:
    time, step_hours = steps_of(components)
    demand, weight = _demand(components), components.weights("objective")
    (lines, free_lines), (links, ports) = branches.lines_and_links(), links_of(components)
    tables = {
        "zone": _zones(components),
        "generator": generators_of(components, step_hours),
        "storage": joined([storage_of(components), stores_of(components)]),
        "link": joined([links, free_lines]),
        "port": ports,
        "line": lines,
    }
    tables = with_totals(
        components, _with_finite_sizes(components, tables, bounds.ample_power(_fields(tables), demand))
    )
    fields, demand = _fields(tables), np.pad(demand, [(0, len(tables["zone"].names) - len(demand)), (0, 0)])
    square = quadratic_coefficients(components, len(tables["generator"].names))
    reach = np.maximum(np.abs(fields["power_min"]), np.abs(fields["power_max"]))
    dearest = np.abs(fields["marginal_cost"]) + 2 * square * reach
    cap = bounds.price_cap(fields | {"marginal_cost": dearest}, weight, meshed=branches.loops.shape[0] > 0)
    if not fields["zone_carrier"].any():
        del fields["zone_carrier"]

    members = {dim: table.names for dim, table in tables.items() if len(table.names)}
    variables = {
        name: _variable(name, values) for name, values in fields.items() if FIELDS[name].table in members
    }
    settings = {
        "demand": (("zone", "time"), demand),
        "step_hours": step_hours,
        "weight": ("time", weight),
        "level_weight": ("time", components.weights("stores")),
        "price_cap": cap,
        "price_floor": -cap,
    }
    curves, note = quadratic_curves(fields, square, np.abs(demand).sum(axis=0).mean())
    variables |= curves | _coordinates(components, len(demand))
    return xr.Dataset(variables | settings, {"time": time, **members}, _attributes(components, note))


def _coordinates(components: Components, zones: int) -> dict[str, xr.Variable]:
    """Return each zone's longitude and latitude, if any bus has them.

    They are NaN for a bus at (0, 0), which is PyPSA's default, and for the zones that chp adds.
    """
    place = components.table("Bus")[["x", "y"]].to_numpy(float)
    place = np.where(place.any(axis=1, keepdims=True) & np.isfinite(place), place, np.nan)
    if np.isnan(place).all():
        return {}
    place = np.pad(place, [(0, zones - len(place)), (0, 0)], constant_values=np.nan)
    return {
        name: xr.Variable("zone", degrees)
        for name, degrees in zip(("longitude", "latitude"), place.T, strict=True)
    }


def _fields(tables: dict[str, Table]) -> bounds.Fields:
    return {name: values for table in tables.values() for name, values in table.fields.items()}


def _attributes(components: Components, of_costs: str) -> dict[str, str]:
    built = sum(len(components.extendable(kind)) for kind in NOMINAL)
    note = f"Its extendable components ({built:,}) are at the optimal capacities that PyPSA found."
    note = " ".join(filter(None, (note if built else "", of_costs)))
    return {name: text for name, text in (("name", components.network.name), ("note", note)) if text}


def _zones(components: Components) -> Table:
    carriers = components.table("Bus")["carrier"].fillna("").astype(str)
    other = np.array([["" if _ELECTRIC.fullmatch(carrier) else carrier] for carrier in carriers], object)
    kinds = ", ".join(pd.unique(other[other != ""])[:5])
    text = f"the carrier is not electricity ({kinds}); overall statistics leave such buses out"
    components.note("Bus", components.names("Bus")[other[:, 0] != ""], text)
    return Table(components.names("Bus"), {"zone_carrier": other})


def _demand(components: Components) -> np.ndarray:
    buses = components.table("Bus").index
    demand = np.zeros((len(buses), len(components.snapshots)))
    load = -components.series("Load", "sign") * components.series("Load", "p_set")
    np.add.at(demand, buses.get_indexer(components.table("Load")["bus"]), load)
    return demand


def _with_finite_sizes(components: Components, tables: dict[str, Table], ample: float) -> dict[str, Table]:
    """Replace infinite sizes with `ample` MW in the fields that must be finite, and warn of each."""
    ample_energy, tables = min(ample * max(components.weights("stores").sum(), 1), LARGEST), dict(tables)
    for name, infinity in bounds.MUST_BE_FINITE.items():
        field = FIELDS[name]
        table = tables[field.table]
        if (unlimited := table.fields[name] == infinity).any():
            size = np.sign(infinity) * ample
            if field.unit == "MWh":
                size = ample_energy + np.nan_to_num(table.fields["storage_initial_level"])
            tables[field.table] = Table(
                table.names, table.fields | {name: np.where(unlimited, size, table.fields[name])}
            )
            taken = f"{np.abs(size).max():g} {field.unit}"
            text = f"its size is infinite, and is taken as {taken}, more than can be used"
            components.note(_COMPONENT[field.table], table.names[unlimited.any(axis=1)], text)
    return tables


def _variable(name: str, values: np.ndarray) -> xr.Variable:
    dims = FIELDS[name].dims
    if values.shape[1] == 1 or "time" not in dims:
        return xr.Variable(dims[:1], values[:, 0])
    return xr.Variable(dims, values)
