"""Join the parts of a long job into one Dataset."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from chp import __version__
from chp.case import arrays
from chp.case.schema import ATTRIBUTES, LABELS
from chp.results import layout
from chp.results.limit_tables import joined_limits
from chp.results.mixed_plans import is_plan_dimension
from chp.studies.parts import Part, nothing_priced, status_of

_OF_ONE_DAY = ("tranche", "order")
# A result has these only if some step can use them. In one that lacks them, they are 0.
_ZERO_IF_ABSENT = (
    "link_flow_back",
    "line_overload",
    "volume_sold",
    "volume_bought",
    "external_supply",
    "patched",
)
# Attributes of a part that become variables along the days or scenarios of the joined result.
_FIGURES = ("lower_bound", "upper_bound", "solve_seconds")
_FIGURES_OF_DAYS = ("schedule_cost", "schedule_gap")
_SHARED_ATTRIBUTES = (
    *ATTRIBUTES,
    *("extensions", "milp_units", "has_buyers", "case_file", "price_floor", "price_cap", "netted_days"),
)


def first_steps(result: xr.Dataset, count: int, orders: pd.Index) -> xr.Dataset:
    """Return a result's first `count` steps, with only their limits and tranches and these `orders`."""
    result = result.isel(time=slice(count))
    for dim in ("limit", "tranche"):
        if f"{dim}_time" in result:
            result = result.isel({dim: np.isin(result[f"{dim}_time"], result["time"])})
    return result.isel(order=result.indexes["order"].isin(orders)) if "order" in result.dims else result


def numbered(result: xr.Dataset) -> xr.Dataset:
    """Number the steps from 1, so that different times can be stacked. `date_time` keeps the labels."""
    result = result.assign(date_time=result["time"].variable.to_base_variable())
    return result.assign_coords(time=np.arange(1, result.sizes["time"] + 1))


def _results(parts: list[Part], along: Hashable, apart: tuple[str, ...]) -> list[xr.Dataset]:
    """Return the parts that have a result, ready to be concatenated along the dimension `along`.

    Dimensions that differ from part to part are dropped, with those in `apart`. Optional variables that a
    part lacks are filled with 0.
    """
    results = [
        part.drop_dims(
            [*filter(is_plan_dimension, part.dims), "iteration", "limit", *apart], errors="ignore"
        ).reset_coords()
        for part in parts
        if not isinstance(part, str)
    ]
    # An extension may have a dimension of the name along which the parts are joined.
    results = [part.rename({along: f"own_{along}"}) if along in part.dims else part for part in results]
    if not results:
        raise nothing_priced(parts)
    optional = {name: part[name].variable for part in results for name in _ZERO_IF_ABSENT if name in part}
    for part in results:
        for name, like in optional.items():
            if name not in part and set(like.dims) <= set(part.dims):
                part[name] = (
                    like.dims,
                    np.zeros([part.sizes[dim] for dim in like.dims], like.dtype),
                    like.attrs,
                )
    return results


def stacked(parts: list[Part], axis: pd.Index, rule: str) -> xr.Dataset:
    """Stack the prices of independent parts into one result along `axis`."""
    whole = side_by_side(parts, axis)
    return finished(_with_figures(whole, parts, axis), parts, "scenarios").assign_attrs(rule=rule)


def side_by_side(parts: list[Part], axis: pd.Index) -> xr.Dataset:
    """Concatenate independent parts along a new dimension. A member that a part lacks is blank there."""
    parts = _with_comparable_labels(parts)
    results = _on_common_axes(_results(parts, axis.name, _OF_ONE_DAY if axis.name == "day" else ()))
    shared = _shared_labels(results)
    succeeded = axis[[not isinstance(part, str) for part in parts]]
    whole = xr.concat(
        [part.drop_vars(shared, errors="ignore") for part in results],
        succeeded,
        data_vars="all",
        join="exact",
    )
    whole = whole.reindex({axis.name: axis}).assign(shared)
    whole = whole.assign({name: data.fillna("") for name, data in whole.items() if data.dtype == object})
    whole = whole.set_coords(["date_time"] if "date_time" in whole else [])
    return _with_limits(_with_books(whole, parts) if axis.name == "day" else whole, parts, axis)


def _with_limits(whole: xr.Dataset, parts: list[Part], axis: pd.Index) -> xr.Dataset:
    results = {label: part for label, part in zip(axis, parts, strict=True) if not isinstance(part, str)}
    return whole.assign_coords({axis.name: axis}).assign(joined_limits(results, str(axis.name)))


def _with_comparable_labels(parts: list[Part]) -> list[Part]:
    """Where parts label a dimension in different ways, number the steps, and write other labels as text."""

    def kind(index: pd.Index) -> str:
        return "number" if index.dtype.kind in "iuf" else index.dtype.kind

    kinds: dict[Hashable, set[str]] = {}
    for part in parts:
        if isinstance(part, str):
            continue
        for dim, index in part.indexes.items():
            kinds.setdefault(dim, set()).update([kind(index)] if len(index) else [])
    mixed = [dim for dim, of_dim in kinds.items() if len(of_dim) > 1]

    def relabelled(part: xr.Dataset) -> xr.Dataset:
        if "time" in mixed:
            time = part.indexes["time"]
            for name in {"limit_time", "tranche_time"} & set(part.variables):
                part = part.assign({name: (part[name].dims, 1 + time.get_indexer(part[name].values))})
            part = numbered(part) if kind(time) == "M" else numbered(part).drop_vars("date_time")
        texts = [dim for dim in mixed if dim != "time" and dim in part.indexes]
        return part.assign_coords({dim: part.indexes[dim].astype(str).to_numpy(object) for dim in texts})

    return [part if isinstance(part, str) else relabelled(part) for part in parts]


def _on_common_axes(results: list[xr.Dataset]) -> list[xr.Dataset]:
    """Reindex the results to the union of their labels. Steps labelled by text keep their order."""
    axes: dict[Hashable, pd.Index] = {}
    for result in results:
        for dim, index in result.indexes.items():
            known = axes.setdefault(dim, index)
            if len(index) and not known.equals(index):
                keeps_order = dim == "time" and index.dtype.kind not in "iufMm"
                axes[dim] = known.union(index, sort=False if keeps_order else None) if len(known) else index
    # A coordinate of each result's own, so that xarray makes no guess at a missing one.
    return [
        result.reindex(
            {dim: axis for dim, axis in axes.items() if dim in result.dims}, copy=False
        ).assign_coords({dim: axis for dim, axis in axes.items() if dim not in result.dims})
        for result in results
    ]


def _shared_labels(results: list[xr.Dataset]) -> dict[str, xr.Variable]:
    """Return the coordinates on which all results agree, such as a line's ends. Others stay by result."""
    shared = {}
    for name in LABELS:
        given = [result[name] for result in results if name in result]
        if given and given[0].dims[0] not in _OF_ONE_DAY:
            table = pd.DataFrame([label.values for label in given])
            if (table.nunique() <= 1).all():
                shared[name] = xr.Variable(given[0].dims, table.bfill().iloc[0].to_numpy(object))
    return shared


def joined(case: xr.Dataset, parts: list[Part], axis: pd.Index, rule: str) -> xr.Dataset:
    """Join the prices and schedules of consecutive days into one result."""
    whole = along_time(case, parts, axis)
    for name in ("prices_status", "schedule_status"):
        whole[name] = statuses(parts, axis, name.removesuffix("status"))[name]
    whole = _with_figures(whole.assign(figures(parts, axis, _FIGURES_OF_DAYS)), parts, axis)
    return finished(whole, parts, "days").assign_attrs(rule=rule)


def along_time(case: xr.Dataset, parts: list[Part], axis: pd.Index) -> xr.Dataset:
    """Concatenate consecutive days along time, with the tranches and orders in the case's order."""
    results = [layout.without_context(part) for part in _results(parts, axis.name, _OF_ONE_DAY)]
    # What has no time, such as the price of a cap on a total, is each day's own.
    daily = list(
        dict.fromkeys(name for part in results for name, data in part.items() if "time" not in data.dims)
    )
    in_steps = [part[[name for name in part if name not in daily]] for part in results]
    whole = xr.concat(
        in_steps, "time", data_vars="minimal", coords="minimal", compat="override", join="outer"
    )
    if daily:
        solved = axis[[not isinstance(part, str) for part in parts]]
        by_day = _on_common_axes([part[[name for name in daily if name in part]] for part in results])
        whole = whole.assign(
            xr.concat(by_day, solved, data_vars="all", join="exact").reindex({axis.name: axis})
        )
    # A year's result takes hundreds of megabytes, and `reindex` would copy it even where nothing moves.
    whole = layout.without_context(_with_books(whole.reindex(time=case.indexes["time"], copy=False), parts))
    whole = whole.reindex(
        {dim: arrays.labels(case, dim) for dim in _OF_ONE_DAY if dim in whole.dims}, copy=False
    )
    whole = whole.assign({name: data.fillna("") for name, data in whole.items() if data.dtype == object})
    return _with_limits(layout.with_context(whole, case), parts, axis)


def with_participant_labels(whole: xr.Dataset) -> xr.Dataset:
    """Make each participant's kind, technology and zone coordinates, from the first part that has it."""
    labels = {}
    for name in ("kind", "participant_technology", "participant_zone"):
        first = (whole["kind"].fillna("") != "").transpose(..., "participant").values.argmax(axis=0)
        by_part = whole[name].transpose(..., "participant").values
        labels[name] = "participant", by_part[first, np.arange(len(first))]
    return whole.drop_vars(labels).assign_coords(labels)


def _with_books(whole: xr.Dataset, days: list[Part]) -> xr.Dataset:
    """Add the days' tranches and orders, concatenated, since each belongs to one day."""
    for dim in _OF_ONE_DAY:
        with_members = [day.reset_coords() for day in days if not isinstance(day, str) and day.sizes.get(dim)]
        if tables := [day[[name for name, data in day.items() if dim in data.dims]] for day in with_members]:
            whole = whole.assign(xr.concat(tables, dim, data_vars="minimal", join="outer"))
    return whole


def figures(parts: list[Part], axis: pd.Index, names: tuple[str, ...]) -> dict[str, xr.Variable]:
    """Return the parts' attributes of these `names` as variables along `axis`, NaN where one is absent."""
    attrs = [{} if isinstance(part, str) else part.attrs for part in parts]
    return {name: xr.Variable(axis.name, [of_part.get(name, np.nan) for of_part in attrs]) for name in names}


def statuses(parts: list[Part], axis: pd.Index, prefix: str = "") -> dict[str, xr.Variable]:
    """Return each part's `status` and `error`, with a prefix on both names."""
    status = [status_of(part) if isinstance(part, str) else part.attrs[f"{prefix}status"] for part in parts]
    errors = [str(part) if isinstance(part, str) else "" for part in parts]
    return {
        f"{prefix}status": xr.Variable(axis.name, np.array(status, object)),
        f"{prefix}error": xr.Variable(axis.name, np.array(errors, object)),
    }


def _with_figures(whole: xr.Dataset, parts: list[Part], axis: pd.Index) -> xr.Dataset:
    return whole.assign(statuses(parts, axis) | figures(parts, axis, _FIGURES))


def finished(whole: xr.Dataset, parts: list[Part], kind: str) -> xr.Dataset:
    """Give a joined result the attributes that all parts share, their warnings and an overall status."""
    of_parts = [part.attrs for part in parts if not isinstance(part, str)]
    whole.attrs = {
        name: of_parts[0][name]
        for name in _SHARED_ATTRIBUTES
        if name in of_parts[0] and all(attrs.get(name) == of_parts[0][name] for attrs in of_parts)
    }
    if warnings := dict.fromkeys(
        line for attrs in of_parts for line in attrs.get("warnings", "").splitlines()
    ):
        whole.attrs["warnings"] = "\n".join(warnings)
    return layout.with_plain_labels(whole).assign_attrs(
        chp_kind=kind,
        chp_format=max(attrs["chp_format"] for attrs in of_parts),
        chp_version=__version__,
        status=layout.overall_status(*map(status_of, parts)),
    )
