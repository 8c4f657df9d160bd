"""What all results share: the context from their case, units of measure, and the marks of their origin."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from chp import __version__
from chp.case import arrays
from chp.case.doubts import warnings_of
from chp.case.fingerprint import fingerprint
from chp.case.schema import ATTRIBUTES, LABELS
from chp.case.unit_conversion import SchemaUnit
from chp.model.extensions import Extension, UnitConstraint
from chp.model.market import Market
from chp.model.participant import PRICE
from chp.oracle.fleet import Oracle
from chp.results.of_constraints import ROW_PRICE_UNITS, constraint_names

# Each convex participant names the units of its own variables.
_UNITS = {
    **dict.fromkeys(("energy_price", "reserve_price", "requirement_price", "observed_price"), PRICE),
    **dict.fromkeys(("power", "reserve_held", "plan_power", "plan_reserve_held"), "MW"),
    **dict.fromkeys(("shed", "spilled", "reserve_short", "external_supply", "net_position"), "MW"),
    "fuel_use": "MWh",
}
# What a result repeats from its case, so that it can be analysed alone.
CONTEXT = (
    *LABELS,
    *("demand", "observed_price", "step_weight", "lost_load_price", "requirement_penalty"),
    *("tranche_quantity", "tranche_price", "longitude", "latitude", "price_taker"),
)
IMBALANCES = ("shed", "spilled", "reserve_short", "line_overload")


def overall_status(*statuses: str) -> str:
    """Return the first status that is neither "optimal" nor "given", or else "optimal"."""
    return next((status for status in statuses if status not in ("optimal", "given")), "optimal")


def merged(*parts: xr.Dataset) -> xr.Dataset:
    return xr.merge(parts, join="exact", compat="no_conflicts")


def with_context(result: xr.Dataset, case: xr.Dataset) -> xr.Dataset:
    """Add what analysis needs from the case."""
    dims = {"zone", "time", "generator", *result.sizes}
    absent = {"tranche", "order", "link", "line", "storage", "bid"} - dims
    given = {
        name: case[name].variable.copy(deep=False, data=case[name].values.copy())
        for name in CONTEXT
        if name in case and absent.isdisjoint(case[name].dims) and case[name].notnull().any()
    }
    if not case["price_taker"].any():
        del given["price_taker"]
    labelled = [
        dim for dim in ("zone", "time", "generator", "tranche", "order") if dim in dims and dim in case.sizes
    ]
    result = result.assign(given).assign_coords({dim: case[dim].variable for dim in labelled})
    return with_plain_labels(result.assign(step_weight=("time", arrays.hours(case), {"units": "h"})))


def with_plain_labels(result: xr.Dataset) -> xr.Dataset:
    """Make the `LABELS` coordinates, and store text as objects: `idxmin` fails on newer string types."""
    as_objects = {
        name: (variable.dims, np.asarray(variable.values, object), variable.attrs)
        for name, variable in result.variables.items()
        if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind == "T"
    }
    return result.assign(as_objects).set_coords([name for name in LABELS if name in result])


def finish(market: Market, result: xr.Dataset, kind: str, **attrs: Any) -> xr.Dataset:
    """Add the context, the units, and the marks that tie a result to its case."""
    case = market.case
    result = with_context(result, case)
    of_rows = {block.price_name: ROW_PRICE_UNITS[block.runs_over_time] for block, _ in market.constraint_rows}
    of_rows |= {f"{participant.name}_injection": "MW" for participant in market.participants}
    for units in (_UNITS, of_rows, *(participant.units_of_measure for participant in market.participants)):
        for name in units.keys() & result.variables.keys():
            result.variables[name].attrs["units"] = SchemaUnit(units[str(name)])
    result.attrs = {
        "chp_kind": kind,
        "chp_format": case.attrs["chp_format"],
        "chp_version": __version__,
        "case_digest": fingerprint(case),
        **{name: case.attrs[name] for name in ATTRIBUTES if name in case.attrs},
        "price_floor": float(case["price_floor"]),
        "price_cap": market.price_cap,
        **attrs,
    }
    if source := Path(arrays.source(case)).name:
        result.attrs["case_file"] = source
    if case.sizes.get("bid") or (market.field("tranche_side") == "buy").any():
        result.attrs["has_buyers"] = 1
    if warnings := warnings_of(case):
        result.attrs["warnings"] = "\n".join(warnings)
    if market.extensions:
        result.attrs["extensions"] = describe_extensions(market.extensions)
    return result


def describe_extensions(extensions: Sequence[Extension]) -> str:
    return "; ".join(
        f"constraint on {', '.join(map(str, extension.generators))}"
        if isinstance(extension, UnitConstraint)
        else extension.name
        for extension in extensions
    )


def about_oracle(oracle: Oracle) -> dict[str, str]:
    """Return an attribute that says how many units need the MILP and why, since those slow a search down."""
    return {"milp_units": oracle.by_milp} if oracle.by_milp else {}


def about_schedule(schedule: xr.Dataset) -> dict[str, Any]:
    """Return the attributes that a result copies from the schedule that it goes with."""
    return {
        "schedule_status": schedule.attrs["status"],
        "schedule_lower_bound": schedule.attrs["lower_bound"],
    }


def without_context(result: xr.Dataset) -> xr.Dataset:
    return result.drop_vars(CONTEXT, errors="ignore")


def price_names(result: xr.Dataset) -> list[str]:
    """Return the names of a result's prices: of energy, reserve, congestion, water and constraints."""
    variables = without_context(result).data_vars
    in_megawatts = [
        str(name)
        for name, data in variables.items()
        if data.attrs.get("units") == PRICE and "time" in data.dims
    ]
    return in_megawatts + [f"{name}_price" for name in constraint_names(result)]
