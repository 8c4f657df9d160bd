"""Put the sections of a UnitCommitment.jl file together as a case."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from chp.case import limits
from chp.case.build import assemble
from chp.case.schema import LARGEST
from chp.errors import InputError
from chp.io.json_text import case_name
from chp.io.ucjl import generators, keys, network, reserves, storage
from chp.io.ucjl.entry import Entry, File

Table = dict[str, dict[str, Any]]
_NEWEST = (0, 4)
# The format has no floor and no cap, so they are put this many times as far out as any price in the file.
_OUT_OF_THE_WAY = 200
_STEP_COUNT_TOLERANCE = 1e-6  # how far from a whole number of steps the horizon may be


def is_instance(data: Any) -> bool:
    """Whether a JSON file's content is meant to be in this format."""
    first = data[0] if isinstance(data, list) and data else data
    return isinstance(first, dict) and not first.keys().isdisjoint(("Parameters", "Buses", "Generators"))


def case_of(data: Any, path: Path) -> xr.Dataset:
    """Build a case from a file's content. Errors name the file's own keys."""
    if isinstance(data, list):
        text = "holds a list of scenarios, but chp prices one at a time; give each its own file"
        raise InputError(text, path)
    file = File(path)
    root = Entry(file, data)
    parameters = _parameters(root)
    if file.problems:
        raise InputError(file.problems, path)
    with np.errstate(invalid="ignore", over="ignore"):
        parts = _tables(root, parameters) | _about(root)
    parameters.warn_of_unknown_keys()
    for key, text in root.other_keys():
        if isinstance(root.content[key], dict):
            root.refuse(key, text)  # leaving out a whole section would change the answer
        else:
            root.warn(key, text)
    if file.problems:
        raise InputError(file.problems, path)
    return assemble(None, None, np.arange(1, file.steps + 1), parts, keys.source_of(root, parts))


def _parameters(root: Entry) -> Entry:
    """Read the version and the horizon into the file, since nothing else can be read without them."""
    parameters = Entry(root.file, root.get("Parameters"), "Parameters")
    written = str(parameters.get("Version", "0.2"))
    version = re.fullmatch(r"v?(\d{1,3})\.(\d{1,3})(\.\d+)?", written, re.ASCII)
    if version and (number := (int(version[1]), int(version[2]))) <= _NEWEST:
        root.file.version = number
    else:
        parameters.refuse("Version", f"is {written!r:.40}, but chp reads 0.2 to 0.4")
    _read_horizon(parameters)
    members = sum(len(section) for section in root.content.values() if isinstance(section, dict))
    limits.check_sizes({}, members * root.file.steps, root.file.path)
    parameters.get("Scenario name")
    if parameters.number("Scenario weight", 1) != 1 and not root.file.problems:
        parameters.warn(
            "Scenario weight", "is ignored: this scenario is priced alone, with its own commitment"
        )
    return parameters


def _read_horizon(parameters: Entry) -> None:
    minutes_in = {"Time horizon (h)": 60, "Time (h)": 60, "Time horizon (min)": 1}
    given = [key for key in minutes_in if parameters.get(key) is not None] or ["Time horizon (h)"]
    minutes = {parameters.number(key) * minutes_in[key] for key in given}
    step = parameters.number("Time step (min)", 60)
    if parameters.file.problems:
        return
    if len(minutes) > 1:
        parameters.refuse(given[0], f"disagrees with {given[-1]}")
    elif not 0 < step <= 60 or 60 % step:
        parameters.refuse("Time step (min)", f"must be a divisor of 60, not {step:g}")
    elif (
        not 1 <= (steps := minutes.pop() / step) <= limits.DIMENSION
        or abs(steps - round(steps)) > _STEP_COUNT_TOLERANCE
    ):
        parameters.refuse(given[0], f"must be from 1 to {limits.DIMENSION:,} whole steps of {step:g} minutes")
    else:
        parameters.file.steps, parameters.file.step_hours = round(steps), step / 60


def _tables(root: Entry, parameters: Entry) -> dict[str, Any]:
    lost_load = parameters.per_hour("Power balance penalty ($/MW)", 1000.0)
    zones = {
        name: {"demand": bus.series("Load (MW)"), "lost_load_price": lost_load}
        for name, bus in root.section("Buses", "bus")
    }
    if not zones:
        root.refuse("Buses", "is missing")
    products = reserves.products_of(root, parameters)
    units, providers = _generators(root, products)
    lines, bids = network.lines_of(root, list(zones)), _bids(root)
    prices = [
        lost_load,
        *(product.penalty for product in products.values()),
        *(bid["price"] for bid in bids.values()),
    ]
    prices += [line.get("overload_price", 0) for line in lines.values()]
    cap = _far_beyond([*prices, 5000 / root.file.step_hours])
    return {
        "step_hours": root.file.step_hours,
        "price_cap": cap,
        "price_floor": -cap,
        "zones": zones,
        "generators": units,
        "requirements": reserves.requirements(root, products, providers, cap),
        "bids": bids,
        "storage": {name: storage.store(unit) for name, unit in root.section("Storage units", "storage")},
        "lines": lines,
    }


def _generators(root: Entry, products: dict[str, reserves.Product]) -> tuple[Table, Table]:
    """Return the generators' rows, and for each reserve product in demand, its providers and their buses."""
    rows: Table = {}
    providers: Table = {name: {} for name, product in products.items() if product.amount.any()}
    for name, unit in root.section("Generators", "generator"):
        row = rows[name] = generators.generator(unit)
        if row.get("technology") != "profiled":
            provided = providers.keys() & reserves.provided_by(unit, products)
            no_limit = None if row.get("committable", True) else np.inf
            row["reserve_up_max"] = no_limit if provided else 0.0
            for product in provided:
                providers[product][name] = row["zone"]
    return rows, providers


def _bids(root: Entry) -> Table:
    return {
        name: {
            "zone": load.name("Bus"),
            "price": load.per_hour("Revenue ($/MW)"),
            "quantity": load.series("Demand (MW)"),
        }
        for name, load in root.section("Price-sensitive loads", "load")
    }


def _far_beyond(prices: list[Any]) -> float:
    sizes = np.abs(np.hstack(prices))
    highest = sizes[sizes <= LARGEST].max()
    return float(min(_OUT_OF_THE_WAY * highest, LARGEST))


def _about(root: Entry) -> dict[str, str]:
    """Return the case's name, currency and description, which keeps the source that the file asks to cite."""
    root.get("LICENSE")
    source = root.get("SOURCE", "")
    description = source.encode(errors="replace").decode() if isinstance(source, str) else ""
    return {"name": case_name(root.file.path), "currency": "USD", "description": description}
