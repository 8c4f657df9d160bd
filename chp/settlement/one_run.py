"""Take one rule back out of a comparison, and one day or scenario out of many."""

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.case.days import chosen_days
from chp.case.schema import TABLES
from chp.errors import InputError
from chp.pricing.rule import rule_of_result
from chp.results import layout
from chp.results.limit_tables import with_own_limits

# The attributes of a day's or a scenario's result that are variables in the joined one, by their names there.
_ATTRIBUTES = {
    **{name: name for name in ("schedule_status", "prices_status", "schedule_lower_bound", "case_digest")},
    "day_cost": "cost",
    "scenario_cost": "cost",
}
_OF_JOINING = (
    "error",
    "schedule_error",
    "schedule_gap",
    "schedule_seconds",
    "mean_price",
    "price_volatility",
)
_BY_RULE = (
    *(
        "energy_price",
        "congestion_rent",
        "network_shortfall",
        "schedule_cost",
        "lagrangian",
        "uplift_in_doubt",
    ),
    *("status", "error", "mean_price", "price_volatility"),
)


def is_one_rule(result: xr.Dataset) -> bool:
    """Whether this is a comparison of which one rule has been selected."""
    return (
        result.attrs.get("chp_kind") == "comparison" and "rule" in result.coords and not result["rule"].ndim
    )


def with_own_schedule(part: xr.Dataset) -> xr.Dataset:
    """Return one rule of a comparison, with only its own limits, and its own schedule if it makes one."""
    part, rule = with_own_limits(part), str(part["rule"].item())
    if rule_of_result(rule).schedule != "own":
        return part
    prefix = f"{rule}_"
    return part.assign(
        {name.removeprefix(prefix): part[name] for name in map(str, part) if name.startswith(prefix)}
    )


def one_run(result: xr.Dataset) -> xr.Dataset:
    """Return the comparison of one day of a study, or the comparison or settlement of one scenario.

    Any other result is returned as it is.
    """
    kind = result.attrs.get("chp_kind")
    dim = {"study": "day", "comparison": "scenario", "settlement": "scenario"}.get(str(kind))
    if dim not in result.coords or result[dim].ndim:
        return result
    if "lagrangian" in result and result["lagrangian"].isnull().all():
        reasons = {
            str(text)
            for name in ("schedule_error", "error")
            if name in result
            for text in result[name].values.flat
        }
        text = f"{dim} {result[dim].item()} has no prices: {'; '.join(sorted(reasons - {''}))}"
        raise InputError(text, arrays.source(result))
    part = chosen_days(result) if dim == "day" else with_own_limits(result)
    part = part.isel(participant=_is_known(part["profit"], "participant"))
    part = part.isel(rule=_is_known(part["lagrangian"], "rule")) if "rule" in part.dims else part
    attrs = {new: part[name].item() for name, new in _ATTRIBUTES.items() if name in part}
    attrs["status"] = layout.overall_status(attrs["schedule_status"], *part["status"].values.flat)
    blank = [
        name
        for name, data in part.items()
        if str(name).startswith(("european_", "relaxed_")) and data.isnull().all()
    ]
    unused = [*_ATTRIBUTES, *_OF_JOINING, *blank, dim, "step_day", "order_day", f"limit_{dim}"]
    if kind == "settlement":
        unused.append("status")
    if (
        "european" not in np.atleast_1d(part.get("rule", ""))
        and "lost_welfare" in part
        and "rule" in part.dims
    ):
        unused += ["lost_welfare", "price_difference"]
    empty = [table for table in ("tranche", "order") if part.sizes.get(table) == 0]
    part = part.drop_vars(unused, errors="ignore").drop_dims(empty)
    return part.assign_attrs(attrs, chp_kind="comparison" if kind == "study" else kind)


def _is_known(data: xr.DataArray, dim: str) -> np.ndarray:
    return data.notnull().any([other for other in data.dims if other != dim]).values


def require_one(result: xr.Dataset, *dims: str) -> None:
    for dim in dims:
        if dim in result.dims:
            example = result[dim].values.tolist()[0]
            raise InputError(f"choose one {dim} first, as in .sel({dim}={example!r})", arrays.source(result))


def with_members_of(case: xr.Dataset, part: xr.Dataset) -> xr.Dataset:
    """Return one scenario, without the members and steps that only the others have."""
    for dim in ("time", *TABLES):
        if dim not in part.dims or dim == "reserve":
            continue
        of_case, joined = arrays.labels(case, dim), part.indexes[dim]
        at = joined.astype(str).get_indexer(of_case.astype(str))
        if dim == "time" and (at < 0).all():
            at = np.where(np.arange(len(of_case)) < len(joined), np.arange(len(of_case)), -1)
        if (at < 0).any():
            raise InputError(f"its {dim} labels are not the case's", arrays.source(part))
        part = part.isel({dim: at}).assign_coords({dim: of_case})
    if "reserve_held" in part and part["reserve_held"].size:
        part = part.isel(reserve=_is_known(part["reserve_held"], "reserve"))
    return layout.with_context(layout.without_context(part), case)


def priced_scenario(case: xr.Dataset, part: xr.Dataset) -> xr.Dataset:
    """Return a selected scenario of `price_scenarios`, with only its own members, steps and limits."""
    if str(part["error"].item()):
        raise InputError(f"this scenario has no prices: {part['error'].item()}", arrays.source(part))
    return with_members_of(case, with_own_limits(part))


def with_rule_as_dimension(part: xr.Dataset) -> xr.Dataset:
    """Return a selected rule with `rule` as a dimension of length 1, as if no other had been run."""
    selected = with_own_schedule(part).drop_vars(["lost_welfare", "price_difference"], errors="ignore")
    by_rule = [
        name
        for name, data in selected.items()
        if "participant" in data.dims
        or name in _BY_RULE
        or str(name).startswith("total_")
        or str(name).endswith("_payment")
    ]
    selected = selected.drop_vars("rule")
    return selected.assign({name: selected[name].expand_dims("rule") for name in by_rule}).assign_coords(
        rule=np.array([part["rule"].item()], object)
    )


def selected_part(result: xr.Dataset) -> xr.Dataset:
    """Return a result of which a day, a scenario or a rule may have been selected, as a whole one."""
    result = one_run(result)
    has_one_rule = "total_make_whole" in result and "rule" in result.coords and not result["rule"].ndim
    return with_rule_as_dimension(result) if has_one_rule else result


def usual_rule(result: xr.Dataset, *, for_order: bool) -> str:
    """Return which of a result's rules to explain by default: `european` for an order, else `convex-hull`."""
    rules = result["rule"].values.tolist()
    preferred = ("european", "convex-hull") if for_order else ("convex-hull", "european")
    return str(next((rule for rule in preferred if rule in rules), rules[0]))


def schedule_in(part: xr.Dataset) -> xr.Dataset:
    """Return the schedule in one rule of a comparison, without its prices and payments."""
    priced = {*layout.price_names(part), "order_status", "order_profit", "order_lost_profit"}
    part = part.drop_dims(["participant", "limit"], errors="ignore")
    names = [name for name, data in part.items() if data.ndim and name not in priced]
    return part[[name for name in names if not str(name).startswith("european_")]].drop_attrs(deep=False)
