"""Results as text for a terminal. Each leads with the answer and with anything alarming."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.statistics import digest, headline, selection
from chp.analysis.statistics.imbalances import european_imbalances, imbalances_in
from chp.analysis.statistics.rule_table import left_short, rule_table
from chp.case.schema import TABLES
from chp.cli import price_tables, text
from chp.cli.text import amount, wrapped
from chp.errors import counted
from chp.participants.book.outcomes import STATUSES
from chp.results.noise import POWER_NOISE

# Past these a list is cut short, unless all is asked for.
_ROWS, _PLACES = 25, 3


def case(data: xr.Dataset) -> str:
    counts = [counted(data.sizes[dim], dim, name) for dim, name in TABLES.items() if data.sizes.get(dim)]
    return ", ".join([f"{data.sizes['time']} x {float(data['step_hours']):g} h", *counts])


def opening_of(result: xr.Dataset, *answer: str) -> str:
    """What was priced, the answer, whether it is proven, and the alarms."""
    name = headline.title(result)
    lines = [
        (f"{name}: " if name else "") + headline.scope(result),
        *filter(None, [*answer, result.attrs.get("note")]),
        headline.status_line(result),
    ]
    lines += [f"! {alarm}" for alarm in headline.alarms(result)]
    lines += _imbalances(result)
    if warnings := result.attrs.get("warnings", "").splitlines():
        lines.append(f"! {counted(len(warnings), 'warning')} about the input; chp check lists them all.")
    return "\n".join(wrapped(line, "    ") for line in lines)


def _imbalances(result: xr.Dataset) -> list[str]:
    if headline.imbalances_are_unknown(result):
        return [
            "Shed load, spilled power and reserve shortfall are not known, since the search stopped early."
        ]
    places = sorted(
        (each for name, words in imbalances_in(result).items() for each in _places(result, name, words)),
        key=lambda each: -each[0],
    )
    count = sum(int((result[name] > POWER_NOISE).sum()) for name in imbalances_in(result))
    if not count and european_imbalances(result):
        return []
    more = [f"    ... and {count - _PLACES:,} more"] if count > _PLACES else []
    return [line for _, line in places[:_PLACES]] + more or [
        "No load is shed, no power is spilled and no reserve is short."
    ]


def _places(result: xr.Dataset, name: str, words: str) -> Iterator[tuple[float, str]]:
    """Where there is most of it, each with its MW."""
    power, time = result[name].transpose(..., "time"), text.steps(result)
    found, before = (
        np.argwhere(power.values > POWER_NOISE),
        ("step " if result["time"].dtype.kind in "iu" else ""),
    )
    for *member, step in found[np.argsort(-power.values[tuple(found.T)], kind="stable")[:_PLACES]]:
        labels = [text.short(power[dim].values[i]) for dim, i in zip(power.dims, member, strict=False)]
        size = power.values[*member, step]
        yield size, f"    {', '.join(labels)}, {before}{time[step]}: {size:,.6g} MW of {words}"


def _prices_in_words(result: xr.Dataset) -> str:
    digits, money = text.digits(result["energy_price"]), selection.currency(result)
    mean, low, high = (amount(each, digits) for each in headline.price_figures(result).values())
    rule = headline.rule_name(result).capitalize()
    spread = f"{mean} {money}/MWh" + (f" on average, from {low} to {high}" if low != high else "")
    return f"{rule} prices: {spread}."


def _money(result: xr.Dataset, cost: float) -> str:
    name, value = headline.cost_or_welfare(result, cost)
    return f"{name} {amount(value)} {result.attrs.get('currency', '')}".strip()


def _orders(result: xr.Dataset) -> str:
    if "order_status" in result and result["order_status"].ndim == 1:
        counts = {status: int((result["order_status"] == status).sum()) for status in STATUSES}
    elif "order_accepted" in result and result["order_accepted"].ndim == 1:
        counts = {
            "accepted": (taken := int(result["order_accepted"].sum())),
            "rejected": result.sizes["order"] - taken,
        }
    else:
        return ""
    return f"Orders: {', '.join(f'{number:,} {status}' for status, number in counts.items() if number)}."


def _closing(result: xr.Dataset, *facts: str) -> str:
    lines = [f"{' '.join(filter(None, facts))} It took {result.attrs['solve_seconds']:.2f} s.".strip()]
    if units := result.attrs.get("milp_units"):
        lines.append(f"Units solved as MILPs, which is slow: {units}.")
    return "\n".join(map(wrapped, lines))


def prices(result: xr.Dataset, whole: bool) -> str:
    attrs, facts = result.attrs, []
    if "upper_bound" in attrs:
        name = "The hull's welfare is" if attrs.get("has_buyers") else "The hull value is"
        low, high = sorted(
            headline.cost_or_welfare(result, attrs[each])[1] for each in ("lower_bound", "upper_bound")
        )
        value = f"from {low:,.12g} to {high:,.12g}" if headline.is_loose(result) else f"{low:,.12g}"
        facts.append(f"{name} {value} after {counted(result.sizes['iteration'], 'iteration')}.")
    if "cost_lower_bound" in attrs and attrs["status"] != "optimal":
        facts.append(
            f"No outcome under this rule does better than {_money(result, attrs['cost_lower_bound'])}."
        )
    if "patched" in result:
        facts.append(f"The intuitive patch changed {counted(int(result['patched'].sum()), 'row')}.")
    outcome = (
        f"Its schedule has {_money(result, attrs['cost'])}."
        if "cost" in attrs and not headline.is_convexified(result)
        else ""
    )
    opening = opening_of(
        result, _prices_in_words(result), headline.matches_in_words(result), outcome, _orders(result)
    )
    return "\n\n".join(
        [
            opening,
            price_tables.prices(result, whole=whole),
            *price_tables.limits(result),
            _closing(result, *facts),
        ]
    )


def head_of(table: pd.DataFrame, digits: int, whole: bool, rows: int = _ROWS) -> str:
    more = (
        f"\n... and {len(table) - rows:,} more; --verbose prints all."
        if len(table) > rows and not whole
        else ""
    )
    return text.table(table if whole else table.head(rows), digits) + more


def schedule(result: xr.Dataset, whole: bool) -> str:
    columns = {"demand (MW)": result["demand"].drop_sel(zone=selection.other_carriers(result)).sum("zone")}
    if result.sizes["generator"]:
        columns |= {
            "generators on": result["commitment"].sum("generator"),
            "output (MW)": result["power"].sum("generator"),
        }
    if "volume_sold" in result:
        columns |= {f"{name} (MW)": result[f"volume_{name}"].sum("zone") for name in ("sold", "bought")}
    table = pd.DataFrame({name: each.values for name, each in columns.items()}, text.steps(result))
    bound = result.attrs["lower_bound"]
    facts = f"No schedule does better than {_money(result, bound)}." if np.isfinite(bound) else ""
    opening = opening_of(result, f"A schedule with {_money(result, result.attrs['cost'])}.", _orders(result))
    return "\n\n".join([opening, head_of(table, 1, whole), _closing(result, facts)])


def settlement(result: xr.Dataset, whole: bool) -> str:
    total = {name: amount(float(each)) for name, each in result.items() if not each.ndim}
    opening = opening_of(
        result,
        f"Under {result.attrs['rule']} prices the uplift is {total['total_uplift']}. Making losers whole "
        f"takes {total['total_make_whole']}.",
        headline.doubt_in_words(result),
        f"The schedule has {_money(result, float(result['schedule_cost']))}.",
        f"Consumers pay {total['consumer_payment']}, reserve is paid {total['reserve_payment']}, "
        f"and the congestion rent is {total['congestion_rent']}.",
        f"The bill, with make-whole, is {total['total_bill']}.",
        _orders(result),
    )
    table = (
        result[["revenue", "cost", "profit", "uplift", "make_whole"]].reset_coords(drop=True).to_dataframe()
    )
    order = np.argsort(-table[["uplift", "make_whole"]].max(axis=1).to_numpy(), kind="stable")
    largest = table.iloc[order].rename(columns={"make_whole": "make-whole"})
    return f"{opening}\n\nThe largest side payments first\n{head_of(largest, 2, whole, 15)}"


def payments_of(result: xr.Dataset, table: pd.DataFrame, digits: int = 2) -> str:
    """A table by rule, in as many blocks of columns as it takes to fit."""
    for name in table.columns.intersection(["mean price", "volatility"]):
        table = table.assign(
            **{name: [amount(price, text.digits(result["energy_price"])) for price in table[name]]}
        )
    blocks, first = [], 0
    for end in range(1, len(table.columns) + 1):
        if end == len(table.columns) or not text.fits(
            text.table(table.iloc[:, first : end + 1], digits), 10**6
        ):
            blocks.append(text.table(table.iloc[:, first:end], digits))
            first = end
    return "\n".join(blocks)


def comparison(result: xr.Dataset, whole: bool) -> str:
    table, money = rule_table(result).drop(columns="volatility"), result.attrs.get("currency")
    cost = result.attrs.get("cost", float(result["schedule_cost"][0]))
    least = table.index[np.argmin(table["lost opportunity"].round(6))]
    what = "leaves the least lost opportunity" if "lost_welfare" in result else "needs the least uplift"
    answer = headline.welfare_against_uplift(result) or f"Of these rules, {least} {what}."
    own = " The European rule chooses its own." if "lost_welfare" in result else ""
    rules = counted(len(table) - bool(own), "rule")
    subject = f"One schedule with {_money(result, cost)}, under {rules}.{own}"
    opening = opening_of(
        result, subject, answer, headline.matches_in_words(result), headline.doubt_in_words(result)
    )
    payments = payments_of(result, table)
    short = [
        wrapped(f"  {rule}: {who}", "    ") for rule, who in zip(table.index, left_short(result), strict=True)
    ]
    legend = (
        f"In {money}. " if money else ""
    ) + "The bill includes make-whole, which covers only losses. The lost opportunity is the uplift."
    parts = [
        opening,
        f"{wrapped(legend)}\n{payments}",
        "\n".join(["Left short before side payments", *short]),
    ]
    if "price_difference" in result:
        difference = result["price_difference"].to_pandas().T.set_axis(text.steps(result))
        if whole or text.fits(text.table(difference), _ROWS):
            parts.append(f"European less convex hull prices\n{text.table(difference)}")
    return "\n\n".join(
        [*parts, *(wrapped(f"Left out, {line}") for line in result.attrs["left_out"].splitlines())]
    )


def ranges(result: xr.Dataset, whole: bool) -> str:
    table = (
        result[["lowest_price", "highest_price"]]
        .reset_coords(drop=True)
        .assign_coords(time=text.steps(result))
        .to_dataframe(["zone", "time"])
    )
    width, digits = table["highest_price"] - table["lowest_price"], 2 + text.digits(result["lowest_price"])
    movable = int((width > 10.0**-digits).sum())
    answer = f"{movable:,} of these {len(table):,} prices can move" + (
        f", by up to {amount(width.max(), digits)}" if movable else ""
    )
    shown = (
        table if whole or len(table) <= _ROWS else table.iloc[np.argsort(-width.to_numpy(), kind="stable")]
    )
    return f"{opening_of(result, answer + '.')}\n\n{head_of(shown, digits, whole)}"


def many(result: xr.Dataset, whole: bool) -> str:
    """Days or scenarios."""
    dim, price = str(result["status"].dims[0]), result["energy_price"]
    figures = ("status", "lower_bound", "schedule_cost", "solve_seconds")
    table = result[[name for name in figures if name in result]].to_dataframe()
    titles = {"lower_bound": "lower bound", "schedule_cost": "day's cost", "solve_seconds": "seconds"}
    table = table.rename(columns=titles)
    if dim in price.dims:
        table.insert(1, "mean price", digest.mean_price(digest.own_part(result), dim).values)
    answers = _prices_in_words(result), headline.matches_in_words(result), _orders(result)
    parts = [opening_of(result, *answers), head_of(table, 2, whole, 14)]
    parts += [] if dim in price.dims else [price_tables.prices(result, whole=whole)]
    parts += [
        wrapped(f"{dim} {label} failed: {why}") for label, why in result["error"].to_series().items() if why
    ]
    if units := result.attrs.get("milp_units"):
        parts.append(wrapped(f"Units solved as MILPs, which is slow: {units}."))
    return "\n\n".join(parts)


def benchmark(result: xr.Dataset, whole: bool) -> str:
    dim = "dual_method" if "dual_method" in result.dims else "formulation"
    table = (
        result[[name for name, each in result.data_vars.items() if each.dims == (dim,)]]
        .to_dataframe()
        .rename_axis(None)
    )
    notes = [f"{name}: {text}" for name, text in table.pop("note").items() if text]
    forms = {name: _column_format(name).format for name in table.select_dtypes("number")}
    value = f"; the hull value is {result.attrs['hull_value']:,.12g}" if "hull_value" in result.attrs else ""
    head = f"{result.attrs.get('name', 'The case')}{value}"
    return "\n\n".join([head, table.to_string(formatters=forms, na_rep="-"), *notes])


def _column_format(name: str) -> str:
    if name in ("rows", "columns", "nonzeros", "nodes", "iterations"):
        return "{:.0f}"
    return "{:.2f}" if "seconds" in name else "{:.10g}" if name.endswith(("value", "cost")) else "{:.2g}"
