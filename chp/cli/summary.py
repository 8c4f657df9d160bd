"""Results as text for a terminal."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.arrays import local_time
from chp.case.schema import TABLES

# Past these a table is cut short; the file has it all.
_ZONES, _ROWS, _STEPS = 20, 15, 200


def _time(result: xr.Dataset) -> pd.Index:
    time = local_time(result)
    if not isinstance(time, pd.DatetimeIndex):
        return time.rename(None)
    return time.strftime("%Y-%m-%d %H:%M" + " %z" * (not time.tz_localize(None).is_unique)).rename(None)


def _table(frame: pd.DataFrame, digits: int = 2) -> str:
    return frame.to_string(float_format=lambda x: f"{round(x, digits) + 0:,.{digits}f}", na_rep="-")


def _digits(values: xr.DataArray) -> int:
    """Decimals that show four figures of a typical price."""
    sizes = np.abs(values.values[np.nan_to_num(values.values) != 0])
    return int(np.clip(3 - np.floor(np.log10(np.median(sizes))), 2, 8)) if sizes.size else 2


def _head(result: xr.Dataset, **lines: object) -> str:
    shown = {"case": result.attrs.get("name"), **lines}
    return "\n".join(
        f"{name.replace('_', ' '):17}{value}" for name, value in shown.items() if value is not None
    )


def _number(result: xr.Dataset, name: str, form: str = ",.12g") -> str | None:
    return format(result.attrs[name], form) if name in result.attrs else None


def _money(result: xr.Dataset) -> str:
    return f"{result.attrs.get('currency', 'currency')}/MWh"


def case(data: xr.Dataset) -> str:
    counts = [
        f"{data.sizes[dim]} {dim if data.sizes[dim] == 1 else name}"
        for dim, name in TABLES.items()
        if data.sizes.get(dim)
    ]
    return ", ".join([f"{data.sizes['time']} x {float(data['step_hours']):g} h", *counts])


def _price_table(result: xr.Dataset) -> str:
    price, digits = result["energy_price"], _digits(result["energy_price"])
    table = pd.DataFrame(
        price.transpose("time", "zone").values, _time(result), result.indexes["zone"].rename(None)
    )
    title = f"Energy prices ({_money(result)})"
    if len(table.columns) > _ZONES:
        title += f" over {len(table.columns)} zones"
        table = table.agg(["min", "median", "mean", "max"], axis=1)
    requirement = result.get("requirement_price")
    if requirement is not None and len(table.columns) + len(requirement) <= 10:
        title += ", then reserve prices"
        table = pd.concat(
            [
                table,
                pd.DataFrame(
                    requirement.values.T,
                    table.index,
                    [f"[{name}]" for name in requirement.requirement.values],
                ),
            ],
            axis=1,
        )
    more = f"\n... and {len(table) - _STEPS} more steps" if len(table) > _STEPS else ""
    return f"{title}\n{_table(table.head(_STEPS), digits)}{more}"


def _imbalances(result: xr.Dataset) -> list[str]:
    """Where the cap or the floor binds. An early stop's convexified schedule is too rough to tell."""
    if (
        result.attrs.get("rule") == "convex-hull"
        and result.attrs["status"] != "optimal"
        and "day" not in result.dims
    ):
        return []
    lines, time = [], _time(result)
    for name, text in (
        ("shed", "of load shed at the price cap"),
        ("spilled", "spilled at the price floor"),
        ("reserve_short", "of reserve short at the price cap"),
    ):
        if name in result and result[name].ndim == 2:
            amount = result[name].transpose(..., "time")
            members = amount[amount.dims[0]].values
            lines += [
                f"  {members[i]}, {time[t]}: {amount.values[i, t]:,.6g} MW {text}"
                for i, t in np.argwhere(amount.values > 1e-6)
            ]
    more = [f"  ... and {len(lines) - _ROWS} more"] * (len(lines) > _ROWS)
    return ["\n".join(["The cap or floor binds:", *lines[:_ROWS], *more])] if lines else []


def prices(result: xr.Dataset) -> str:
    attrs, steps = result.attrs, result.sizes["iteration"]
    head = _head(
        result,
        rule=attrs["rule"]
        + (f" ({attrs['method']}, {steps} iteration{'s' * (steps != 1)})" if "method" in attrs else ""),
        status=attrs["status"] + ("" if attrs["status"] == "optimal" else " (these prices are not optimal)"),
        lower_bound=_number(result, "lower_bound"),
        upper_bound=_number(result, "upper_bound"),
        gap=_number(result, "gap", ".1e"),
        patched_rows=int(result["patched"].sum()) if "patched" in result else None,
        time=f"{attrs['solve_seconds']:.2f} s",
    )
    return "\n\n".join([head, _price_table(result), *_imbalances(result)])


def schedule(result: xr.Dataset) -> str:
    head = _head(
        result,
        status=result.attrs["status"],
        cost=_number(result, "cost"),
        lower_bound=_number(result, "lower_bound"),
        gap=_number(result, "gap", ".3%"),
        time=f"{result.attrs['solve_seconds']:.2f} s",
    )
    columns = {
        "generators on": result["commitment"].sum("generator"),
        "output (MW)": result["power"].sum("generator"),
        "demand (MW)": result["demand"].sum("zone"),
    }
    table = pd.DataFrame({name: each.values for name, each in columns.items()}, _time(result))
    return "\n\n".join([head, _table(table.head(_STEPS), 1), *_imbalances(result)])


_TOTALS = (
    "schedule_cost",
    "total_uplift",
    "total_make_whole",
    "consumer_payment",
    "reserve_payment",
    "congestion_rent",
)


def settlement(result: xr.Dataset) -> str:
    head = _head(
        result, rule=result.attrs["rule"], **{name: f"{float(result[name]):,.2f}" for name in _TOTALS}
    )
    table = (
        result[["revenue", "cost", "profit", "best_profit", "uplift", "make_whole"]]
        .to_dataframe()
        .rename_axis(None)
    )
    cut = f" (the {_ROWS} largest of {len(table)})" if len(table) > _ROWS else ""
    largest = table.sort_values("uplift", ascending=False, kind="stable").head(_ROWS)
    return f"{head}\n\nBy uplift{cut}\n{_table(largest)}"


def comparison(result: xr.Dataset) -> str:
    price, load = result["energy_price"], result["demand"].clip(min=0) * result["step_weight"]
    rows = {
        "mean price": price.weighted(load if load.any() else load + 1).mean(["zone", "time"]),
        "lowest price": price.min(["zone", "time"]),
        "highest price": price.max(["zone", "time"]),
        **{name.replace("_", " "): result[name] for name in _TOTALS[1:]},
    }
    digits = _digits(price)
    table = pd.DataFrame(
        {
            name: [
                f"{round(x, n) + 0:,.{n}f}" for n in [digits if "price" in name else 2] for x in row.values
            ]
            for name, row in rows.items()
        },
        result.indexes["rule"].rename(None),
    ).assign(status=result["status"].values)
    head = _head(
        result,
        schedule=result.attrs["schedule_status"],
        schedule_cost=f"{float(result['schedule_cost'][0]):,.2f}",
    )
    notes = [f"Left out, {line}" for line in result.attrs["left_out"].splitlines()]
    return "\n\n".join(
        [
            head,
            f"Prices in {_money(result)}; the mean is weighted by load\n{table.T.to_string()}",
            *notes,
            *_imbalances(result),
        ]
    )


def ranges(result: xr.Dataset) -> str:
    table = (
        result[["lowest_price", "highest_price"]]
        .assign_coords(time=_time(result))
        .to_dataframe(["zone", "time"])
    )
    head = _head(result, status=result.attrs["status"])
    return f"{head}\n\n{_table(table, 2 + _digits(result['lowest_price']))}"


def many(result: xr.Dataset) -> str:
    """Days or scenarios."""
    dim = result["status"].dims[0]
    table = result[["status", "lower_bound", "solve_seconds"]].to_dataframe()
    errors = [f"{dim} {label} failed: {text}" for label, text in result["error"].to_series().items() if text]
    if result["energy_price"].ndim == 2:
        detail = [_price_table(result), *_imbalances(result)]
    else:
        means = result["energy_price"].mean(
            [each for each in result["energy_price"].dims if each not in (dim, "zone")]
        )
        detail = [
            f"Mean energy prices ({_money(result)})\n"
            + _table(means.transpose("zone", dim).to_pandas().head(_ZONES), _digits(means))
        ]
    return "\n\n".join(
        [
            _head(result, rule=result.attrs["rule"], status=result.attrs["status"]),
            _table(table),
            *detail,
            *errors,
        ]
    )


def benchmark(result: xr.Dataset) -> str:
    dim = "dual_method" if "dual_method" in result.dims else "formulation"
    table = (
        result[[name for name, each in result.data_vars.items() if each.dims == (dim,)]]
        .to_dataframe()
        .rename_axis(None)
    )
    notes = [f"{name}: {text}" for name, text in table.pop("note").items() if text]
    forms = {name: _column_format(name).format for name in table.select_dtypes("number")}
    head = _head(result, hull_value=_number(result, "hull_value"))
    return "\n\n".join([head, table.to_string(formatters=forms, na_rep="-"), *notes])


def _column_format(name: str) -> str:
    if name in ("rows", "columns", "nonzeros", "nodes", "iterations"):
        return "{:.0f}"
    return "{:.2f}" if "seconds" in name else "{:.10g}" if name.endswith(("value", "cost")) else "{:.2g}"
