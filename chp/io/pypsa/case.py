"""Put the parts of a PyPSA network together as a Dataset in the form of a case."""

import re

import numpy as np
import xarray as xr

from chp.case.schema import FIELDS, LARGEST
from chp.io.pypsa import bounds
from chp.io.pypsa.components import Components, Table, joined
from chp.io.pypsa.generators import generators_of
from chp.io.pypsa.lines import Branches
from chp.io.pypsa.links import links_of
from chp.io.pypsa.snapshots import steps_of
from chp.io.pypsa.storage import storage_of

_ELECTRIC = re.compile(r"|(hv|mv|lv)?(ac|dc)?|el|elec|electric.*|power|(low|medium|high)[ _-]voltage", re.I)
_COMPONENT = {"generator": "Generator", "storage": "StorageUnit", "link": "Link"}


def case_of(components: Components, branches: Branches) -> xr.Dataset:
    _note_other_carriers(components)
    time, step_hours = steps_of(components)
    demand, weight = _demand(components), components.weights("objective")
    lines, free_lines = branches.lines_and_links()
    tables = {
        "generator": generators_of(components, step_hours),
        "storage": storage_of(components),
        "link": joined([links_of(components), free_lines]),
        "line": lines,
    }
    fields = {name: values for table in tables.values() for name, values in table.fields.items()}
    fields |= _finite_sizes(components, tables, bounds.ample_power(fields, demand))
    cap = bounds.price_cap(fields, weight, meshed=branches.loops.shape[0] > 0)

    members = {dim: table.names for dim, table in tables.items() if len(table.names)}
    variables = {
        name: _variable(name, each) for name, each in fields.items() if FIELDS[name].table in members
    }
    settings = {
        "demand": (("zone", "time"), demand),
        "step_hours": step_hours,
        "weight": ("time", weight),
        "level_weight": ("time", components.weights("stores")),
        "price_cap": cap,
        "price_floor": -cap,
    }
    coords = {"zone": components.names("Bus"), "time": time, **members}
    title = components.network.name
    return xr.Dataset(variables | settings, coords, {"name": title} if title else {})


def _note_other_carriers(components: Components) -> None:
    carriers = components.table("Bus")["carrier"].fillna("")
    for carrier in carriers.unique():
        if not _ELECTRIC.fullmatch(str(carrier)):
            text = (
                f"its carrier is '{carrier}', but it becomes a zone like any other, "
                "so its price and demand count in totals and means as if they were electricity"
            )
            components.note("Bus", carriers.index[carriers == carrier], text)


def _demand(components: Components) -> np.ndarray:
    buses = components.table("Bus").index
    demand = np.zeros((len(buses), len(components.snapshots)))
    load = -components.series("Load", "sign") * components.series("Load", "p_set")
    np.add.at(demand, buses.get_indexer(components.table("Load")["bus"]), load)
    return demand


def _finite_sizes(components: Components, tables: dict[str, Table], ample: float) -> bounds.Fields:
    """The fields that hold an infinite size where a case needs a number, with `ample` MW in its place."""
    ample_energy = min(ample * max(components.weights("stores").sum(), 1), LARGEST)
    finite = {}
    for name, infinity in bounds.MUST_BE_FINITE.items():
        field = FIELDS[name]
        table = tables[field.table]
        if (unlimited := table.fields[name] == infinity).any():
            size = np.sign(infinity) * (ample_energy if field.unit == "MWh" else ample)
            finite[name] = np.where(unlimited, size, table.fields[name])
            text = f"its size is infinite; {name} is {size:g} {field.unit}, more than the network can use"
            components.note(_COMPONENT[field.table], table.names[unlimited.any(axis=1)], text)
    return finite


def _variable(name: str, values: np.ndarray) -> xr.Variable:
    dims = FIELDS[name].dims
    if values.shape[1] == 1 or "time" not in dims:
        return xr.Variable(dims[:1], values[:, 0])
    return xr.Variable(dims, values)
