"""Summaries that set rules side by side: on one schedule, over days, or over scenarios."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from chp.analysis.statistics import headline, rule_table, selection, totals
from chp.analysis.summary import blocks
from chp.analysis.summary.blocks import Block, Lines, Table
from chp.analysis.summary.results import failures, money_in_words, opening_of
from chp.errors import counted

_ROWS, _DAYS = 8, 3
_LEGEND = "The bill includes make-whole, which covers only losses. The lost opportunity is the uplift."


def comparison(result: xr.Dataset, full: bool, against: object) -> Iterator[Block]:
    table, against = rule_table.rule_table(result), totals.reference_rule(result, against)
    cost = result.attrs.get("cost", float(result["schedule_cost"][0]))
    shared, exception = len(table), ""
    if "lost_welfare" in result:
        shared, exception = shared - 1, " Beside them, the European rule chooses its own."
    rules = counted(shared, "rule")
    yield opening_of(
        result,
        f"One schedule with {money_in_words(result, cost)}, under {rules}.{exception}",
        headline.welfare_against_uplift(result) or headline.bills_in_words(result, against),
        headline.matches_in_words(result),
        headline.doubt_in_words(result),
    )
    yield _payments(result, table.drop(columns="volatility"), 2)
    losers = zip(table.index, rule_table.left_short(result), strict=True)
    yield Lines(["Left short before side payments", *(f"  {rule}: {who}" for rule, who in losers)])
    if "price_difference" in result and len(differences := rule_table.price_differences(result)):
        title, rows = "Where the two rules' prices differ most", None if full else _ROWS
        yield Table(
            title, differences.set_index(["zone", "step"]), blocks.digits(result["energy_price"]), rows
        )
    yield _left_out(result)


def study(result: xr.Dataset, full: bool, against: object) -> Iterator[Block]:
    against, rows = totals.reference_rule(result, against), None if full else _ROWS
    answers = headline.bills_in_words(result, against), headline.matches_in_words(result)
    yield opening_of(result, *answers, headline.doubt_in_words(result))
    yield _payments(result, rule_table.rule_table(result), 0)
    if result.sizes["rule"] > 1:
        gains = rule_table.gains_with_consumers(result, against)
        yield Table(f"Who gains against {against}, with make-whole", gains, 0, rows)
    costliest = rule_table.costliest_days(result, "total_bill", result.sizes["day"])
    yield Table("The bill on the costliest days", costliest, 0, None if full else _DAYS)
    if len(short := rule_table.days_cut_short(result)):
        lines = [
            f"  day {day}, {stage}: {reason or status}"
            for day, stage, status, reason in short.iloc[:rows].itertuples(index=False)
        ]
        more = f"  ... and {len(short) - len(lines):,} more" if len(short) > len(lines) else ""
        yield Lines(["Failed or cut short", *lines, more])
    yield _left_out(result)


def scenarios(result: xr.Dataset) -> Iterator[Block]:
    yield opening_of(result, headline.doubt_in_words(result))
    yield _payments(result, rule_table.rule_table(result), 2)
    yield from (Lines(failures(result, "scenario")), _left_out(result))


def _payments(result: xr.Dataset, table: pd.DataFrame, digits: int) -> Table:
    for name in table.columns.intersection(["mean price", "volatility"]):
        decimals = blocks.digits(result["energy_price"])
        table = table.assign(**{name: [blocks.amount(price, decimals) for price in table[name]]})
    money = f"In {selection.currency(result)}. " if result.attrs.get("currency") else ""
    return Table(money + _LEGEND, table, digits)


def _left_out(result: xr.Dataset) -> Lines:
    return Lines([f"Left out, {line}" for line in result.attrs.get("left_out", "").splitlines()])
