"""Summaries of single results. Each leads with the answer and with anything alarming."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.statistics import digest, headline, selection, totals
from chp.analysis.statistics.imbalances import european_imbalances, imbalances_in
from chp.analysis.summary import blocks, price_tables
from chp.analysis.summary.blocks import ALARM, Block, Lines, Table, amount
from chp.errors import counted
from chp.participants.book.outcomes import STATUSES
from chp.results.limit_tables import with_own_limits
from chp.results.noise import POWER_NOISE

# Past these a list is cut short, unless it is asked for in full.
_ROWS, _PLACES = 25, 3


def opening_of(result: xr.Dataset, *answer: str) -> Lines:
    """Say what was priced, the answer, whether it is proven, and the alarms."""
    name = headline.title(result)
    lines = [(f"{name}: " if name else "") + headline.scope(result), *answer, result.attrs.get("note", "")]
    lines += [headline.status_line(result), *(ALARM + alarm for alarm in headline.alarms(result))]
    lines += _imbalances(result)
    if warnings := result.attrs.get("warnings", "").splitlines():
        lines.append(f"{ALARM}{counted(len(warnings), 'warning')} about the input; chp check lists them all.")
    return Lines(lines)


def _imbalances(result: xr.Dataset) -> list[str]:
    if headline.imbalances_are_unknown(result):
        return [
            "Shed load, spilled power and reserve shortfall are not known, since the search stopped early."
        ]
    places = sorted(
        (place for name, words in imbalances_in(result).items() for place in _places(result, name, words)),
        key=lambda place: -place[0],
    )
    count = sum(int((result[name] > POWER_NOISE).sum()) for name in imbalances_in(result))
    if not count and european_imbalances(result):
        return []
    lines = [line for _, line in places[:_PLACES]]
    if count > _PLACES:
        lines.append(f"    ... and {count - _PLACES:,} more")
    return lines or ["No load is shed, no power is spilled and no reserve is short."]


def _places(result: xr.Dataset, name: str, words: str) -> Iterator[tuple[float, str]]:
    """Yield the MW and a line of text for the places and steps where this imbalance is largest."""
    power, time = result[name].transpose(..., "time"), blocks.steps(result)
    cells = np.argwhere(power.values > POWER_NOISE)
    before = "step " if result["time"].dtype.kind in "iu" else ""
    for *member, step in cells[np.argsort(-power.values[tuple(cells.T)], kind="stable")[:_PLACES]]:
        labels = [blocks.short(power[dim].values[i]) for dim, i in zip(power.dims, member, strict=False)]
        size = power.values[*member, step]
        yield size, f"    {', '.join(labels)}, {before}{time[step]}: {size:,.6g} MW of {words}"


def _prices_in_words(result: xr.Dataset) -> str:
    digits, money = blocks.digits(result["energy_price"]), selection.currency(result)
    mean, low, high = (amount(price, digits) for price in headline.price_figures(result).values())
    rule = headline.rule_name(result)
    spread = f"{mean} {money}/MWh" + (f" on average, from {low} to {high}" if low != high else "")
    return f"{rule[:1].upper()}{rule[1:]} prices: {spread}."


def money_in_words(result: xr.Dataset, cost: float) -> str:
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


def _closing(result: xr.Dataset, *facts: str) -> Lines:
    seconds = f"It took {result.attrs['solve_seconds']:.2f} s." if "solve_seconds" in result.attrs else ""
    return Lines([" ".join(filter(None, [*facts, seconds])), _slow_units(result)])


def _slow_units(result: xr.Dataset) -> str:
    units = result.attrs.get("milp_units")
    return f"Units solved as MILPs, which is slow: {units}." if units else ""


def prices(result: xr.Dataset, full: bool) -> Iterator[Block]:
    attrs, facts = result.attrs, []
    if "upper_bound" in attrs:
        name = "The hull's welfare is" if attrs.get("has_buyers") else "The hull value is"
        low, high = sorted(
            headline.cost_or_welfare(result, attrs[end])[1] for end in ("lower_bound", "upper_bound")
        )
        value = f"from {low:,.12g} to {high:,.12g}" if headline.is_loose(result) else f"{low:,.12g}"
        facts.append(f"{name} {value} after {counted(result.sizes['iteration'], 'iteration')}.")
    if "cost_lower_bound" in attrs and attrs["status"] != "optimal":
        bound = money_in_words(result, attrs["cost_lower_bound"])
        facts.append(f"No outcome under this rule does better than {bound}.")
    if "patched" in result:
        facts.append(f"The intuitive patch changed {counted(int(result['patched'].sum()), 'row')}.")
    outcome = (
        f"Its schedule has {money_in_words(result, attrs['cost'])}."
        if "cost" in attrs and not headline.is_convexified(result)
        else ""
    )
    matches = headline.matches_in_words(result)
    yield opening_of(result, _prices_in_words(result), matches, outcome, _orders(result))
    yield price_tables.prices(result, full=full)
    yield from price_tables.limits(result)
    yield from price_tables.constraints(result, full=full)
    yield _closing(result, *facts)


def schedule(result: xr.Dataset, full: bool) -> Iterator[Block]:
    columns = {"demand (MW)": result["demand"].drop_sel(zone=selection.other_carriers(result)).sum("zone")}
    if result.sizes["generator"]:
        columns |= {
            "generators on": result["commitment"].sum("generator"),
            "output (MW)": result["power"].sum("generator"),
        }
    if "volume_sold" in result:
        columns |= {f"{name} (MW)": result[f"volume_{name}"].sum("zone") for name in ("sold", "bought")}
    table = pd.DataFrame({name: data.values for name, data in columns.items()}, blocks.steps(result))
    bound = result.attrs["lower_bound"]
    facts = f"No schedule does better than {money_in_words(result, bound)}." if np.isfinite(bound) else ""
    yield opening_of(
        result, f"A schedule with {money_in_words(result, result.attrs['cost'])}.", _orders(result)
    )
    yield Table("", table, 1, None if full else _ROWS)
    yield _closing(result, facts)


def settlement(result: xr.Dataset, full: bool) -> Iterator[Block]:
    total = {name: amount(float(data)) for name, data in result.items() if not data.ndim}
    yield opening_of(
        result,
        f"Under {result.attrs['rule']} prices the uplift is {total['total_uplift']}. Making losers whole "
        f"takes {total['total_make_whole']}.",
        headline.doubt_in_words(result),
        f"The schedule has {money_in_words(result, float(result['schedule_cost']))}.",
        f"Consumers pay {total['consumer_payment']} for energy and {total['reserve_payment']} for reserve. "
        f"The congestion rent is {total['congestion_rent']}.",
        _constraint_payment(result),
        f"The bill, with make-whole, is {amount(float(totals.totals(result)['total_bill']))}.",
        _orders(result),
    )
    table = (
        result[["revenue", "cost", "profit", "uplift", "make_whole"]].reset_coords(drop=True).to_dataframe()
    )
    order = np.argsort(-table[["uplift", "make_whole"]].max(axis=1).to_numpy(), kind="stable")
    largest = table.iloc[order].rename(columns={"make_whole": "make-whole"})
    yield Table("The largest side payments first", largest, 2, None if full else 15)


def _constraint_payment(result: xr.Dataset) -> str:
    if "constraint_payment" not in result:
        return ""
    paid = float(result["constraint_payment"])
    return f"Under constraints, consumers {'receive' if paid < 0 else 'pay'} {amount(abs(paid))}."


def ranges(result: xr.Dataset, full: bool) -> Iterator[Block]:
    table = (
        result[["lowest_price", "highest_price"]]
        .reset_coords(drop=True)
        .assign_coords(time=blocks.steps(result))
        .to_dataframe(["zone", "time"])
    )
    width, digits = table["highest_price"] - table["lowest_price"], 2 + blocks.digits(result["lowest_price"])
    movable = int((width > 10.0**-digits).sum())
    answer = f"{movable:,} of these {len(table):,} prices can move" + (
        f", by up to {amount(width.max(), digits)}" if movable else ""
    )
    if not full and len(table) > _ROWS:
        table = table.iloc[np.argsort(-width.to_numpy(), kind="stable")]
    yield opening_of(result, answer + ".")
    yield Table("", table, digits, None if full else _ROWS)


def many(result: xr.Dataset, full: bool) -> Iterator[Block]:
    """Sum up days or scenarios."""
    dim = "scenario" if "scenario" in result.coords else "day"
    if dim not in result.dims and result.attrs["chp_kind"] == "scenarios":
        result = with_own_limits(result).assign_attrs(chp_kind="prices", status=result["status"].item())
        if error := result["error"].item():
            yield Lines([error])
        else:
            yield from prices(result, full)
        return
    figures = ("status", "lower_bound", "schedule_cost", "solve_seconds")
    titles = {"lower_bound": "lower bound", "schedule_cost": "day's cost", "solve_seconds": "seconds"}
    if dim not in result.dims:
        result = result.assign({name: result[name].expand_dims(dim) for name in (*figures, "error")})
    table = result[[name for name in figures if name in result]].to_dataframe().rename(columns=titles)
    has_own_prices = dim in result["energy_price"].dims
    if has_own_prices:
        table.insert(1, "mean price", digest.mean_price(digest.own_part(result), dim).values)
    yield opening_of(result, _prices_in_words(result), headline.matches_in_words(result), _orders(result))
    yield Table("", table, 2, None if full else 14)
    if not has_own_prices:
        yield price_tables.prices(result, full=full)
    yield Lines([*failures(result, dim), _slow_units(result)])


def failures(result: xr.Dataset, dim: str) -> list[str]:
    return [f"{dim} {label} failed: {why}" for label, why in result["error"].to_series().items() if why]


def benchmark(result: xr.Dataset, full: bool) -> Iterator[Block]:
    dim = "dual_method" if "dual_method" in result.dims else "formulation"
    table = result[[name for name, data in result.data_vars.items() if data.dims == (dim,)]].to_dataframe()
    notes = [f"{name}: {text}" for name, text in table.pop("note").items() if text]
    for name in table.select_dtypes("number"):
        table[name] = table[name].map(_column_format(name).format, na_action="ignore")
    value = f"; the hull value is {result.attrs['hull_value']:,.12g}" if "hull_value" in result.attrs else ""
    yield from (Lines([f"{result.attrs.get('name', 'The case')}{value}"]), Table("", table), Lines(notes))


def _column_format(name: str) -> str:
    if name in ("rows", "columns", "nonzeros", "nodes", "iterations"):
        return "{:.0f}"
    if "seconds" in name:
        return "{:.2f}"
    return "{:.10g}" if name.endswith(("value", "cost")) else "{:.2g}"
