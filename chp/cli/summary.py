"""Results as text for a terminal."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.congestion import costliest_limits
from chp.analysis.imbalances import imbalances_in
from chp.case.arrays import local_time
from chp.case.schema import TABLES

# Past these a table is cut short; the file has it all.
_ZONES, _ROWS, _STEPS, _LIMITS = 20, 15, 200, 5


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
    """Shed load, spilled power and reserve that is short: the totals, and then where."""
    attrs = result.attrs
    if attrs["chp_kind"] == "prices" and attrs["rule"] == "convex-hull" and attrs["status"] != "optimal":
        return [
            "Shed load, spilled power and reserve shortfall are not known, since the search stopped early."
        ]
    present = imbalances_in(result)
    places = [line for name, text in present.items() for line in _places(result, name, text)]
    if not places:
        return ["No load is shed, no power is spilled and no reserve is short."]
    energy = {name: float((result[name] * result["step_weight"]).sum()) for name in present}
    totals = ", ".join(
        f"{energy[name]:,.6g} MWh of {text.partition(' at ')[0]}" for name, text in present.items()
    )
    more = [f"  ... and {len(places) - _ROWS} more"] * (len(places) > _ROWS)
    return ["\n".join([f"In all {totals}:", *places[:_ROWS], *more])]


def _places(result: xr.Dataset, name: str, text: str) -> Iterator[str]:
    amount, time = result[name].transpose(..., "time"), _time(result)
    for *member, step in np.argwhere(amount.values > 1e-6):
        labels = [str(amount[dim].values[i]) for dim, i in zip(amount.dims, member, strict=False)]
        yield f"  {', '.join(labels)}, {time[step]}: {amount.values[*member, step]:,.6g} MW of {text}"


def _status(status: str | None, what: str) -> str | None:
    finished = status in (None, "optimal", "given")
    return status if finished else f"{status} ({what} not optimal)"


def prices(result: xr.Dataset) -> str:
    attrs, steps = result.attrs, result.sizes["iteration"]
    head = _head(
        result,
        rule=attrs["rule"]
        + (f" ({attrs['method']}, {steps} iteration{'s' * (steps != 1)})" if "method" in attrs else ""),
        status=_status(attrs["status"], "these prices are"),
        schedule=_status(attrs.get("schedule_status"), "the schedule is"),
        lower_bound=_number(result, "lower_bound"),
        upper_bound=_number(result, "upper_bound"),
        gap=_number(result, "gap", ".1e"),
        patched_rows=int(result["patched"].sum()) if "patched" in result else None,
        units_by_MILP=attrs.get("milp_units"),
        time=f"{attrs['solve_seconds']:.2f} s",
    )
    return "\n\n".join([head, _price_table(result), *_limits(result), *_imbalances(result)])


def _limits(result: xr.Dataset) -> list[str]:
    if "limit_line" not in result:
        return []
    table = costliest_limits(result).rename(columns={"capacity": "MW", "highest_price": "highest price"})
    title = f"{len(table)} of the grid's limits bind" + f"; the {_LIMITS} costliest" * (len(table) > _LIMITS)
    return [f"{title}\n{_table(table.head(_LIMITS).set_index('line').rename_axis(None))}"]


def schedule(result: xr.Dataset) -> str:
    head = _head(
        result,
        status=result.attrs["status"],
        cost=_number(result, "cost"),
        lower_bound=_number(result, "lower_bound"),
        gap=_number(result, "gap", ".3%"),
        units_by_MILP=result.attrs.get("milp_units"),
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
        result,
        rule=result.attrs["rule"],
        prices=_status(result.attrs["prices_status"], "these prices are"),
        schedule=_status(result.attrs["schedule_status"], "the schedule is"),
        **{name: f"{float(result[name]):,.2f}" for name in _TOTALS},
    )
    table = (
        result[["revenue", "cost", "profit", "best_profit", "uplift", "make_whole"]]
        .to_dataframe()
        .rename_axis(None)
    )
    cut = f" (the {_ROWS} largest of {len(table)})" if len(table) > _ROWS else ""
    largest = table.sort_values("uplift", ascending=False, kind="stable").head(_ROWS)
    return "\n\n".join([head, f"By uplift{cut}\n{_table(largest)}", *_imbalances(result)])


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
        schedule=_status(result.attrs["schedule_status"], "the schedule is"),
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
    return "\n\n".join([head, _table(table, 2 + _digits(result["lowest_price"])), *_imbalances(result)])


def many(result: xr.Dataset) -> str:
    """Days or scenarios."""
    dim = result["status"].dims[0]
    table = result[["status", "lower_bound", "solve_seconds"]].to_dataframe()
    errors = [f"{dim} {label} failed: {text}" for label, text in result["error"].to_series().items() if text]
    if result["energy_price"].ndim == 2:
        detail = [_price_table(result)]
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
            _head(
                result,
                rule=result.attrs["rule"],
                status=result.attrs["status"],
                units_by_MILP=result.attrs.get("milp_units"),
            ),
            _table(table),
            *detail,
            *_imbalances(result),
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
