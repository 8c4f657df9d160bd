"""The sections of a report that sets rules side by side: a comparison, a study, or settled scenarios."""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd
import xarray as xr

from chp.analysis.plots import price_plots, study_plots
from chp.analysis.report import market_sections, markup
from chp.analysis.report import sections as common
from chp.analysis.report.figures import figure
from chp.analysis.statistics import headline, rule_table, selection
from chp.analysis.statistics.digest import digits
from chp.analysis.statistics.totals import comparable_days
from chp.results.noise import LARGE_AMOUNT, LEDGER_NOISE

Markup = Iterator[str]
_DAYS, _PARTICIPANTS, _ZONES = 10, 20, 20
# Up to this many days, prices are drawn step by step.
_FEW_DAYS = 14
_MAIN_AMOUNTS = ["bill", "make-whole", "lost opportunity"]
_RULES_IN_ONE_CHART = 3


def _money_table(table: pd.DataFrame) -> str:
    """Show amounts with the index as first column. Titles stay as they are: users may name rules."""
    shown = table.rename_axis(index=str(table.index.name).capitalize()).reset_index(allow_duplicates=True)
    return markup.table(shown, 0 if table.abs().max(axis=None) >= LARGE_AMOUNT else 2, own_titles=True)


def _gains_table(table: pd.DataFrame) -> str:
    """Show gains with hull pricing first, since a phone shows only the first few columns."""
    return _money_table(table[sorted(table.columns, key=lambda rule: rule != "convex-hull")])


def bills(result: xr.Dataset) -> Markup:
    """Show only the three main amounts for each rule, so that they fit on a phone."""
    table = rule_table.rule_table(result)[_MAIN_AMOUNTS]
    yield markup.table(table.reset_index(), 0 if table["bill"].abs().max() >= LARGE_AMOUNT else 2)
    exception = " The European rule chooses its own schedule." if "lost_welfare" in result else ""
    yield markup.text(
        f"In {selection.currency(result)}. The bill is what consumers pay for energy, reserve and "
        "constraints, plus make-whole. The lost opportunity is the whole uplift: what all could have earned "
        f"at these prices beyond their profit.{exception} {headline.doubt_in_words(result)}"
    )
    if "energy_price" in result:
        texts = headline.welfare_against_uplift(result), headline.matches_in_words(result)
        yield from (markup.text(text, "") for text in texts if text)
    yield from (markup.text(f"Left out, {line}") for line in result.attrs.get("left_out", "").splitlines())


def other_totals(result: xr.Dataset) -> Markup:
    table, money = rule_table.rule_table(result).drop(columns=_MAIN_AMOUNTS), selection.currency(result)
    prices = table.columns.intersection(["mean price", "volatility"])
    amounts = table.drop(columns=prices)
    yield markup.table(amounts.reset_index(), 0 if amounts.abs().max(axis=None) >= LARGE_AMOUNT else 2)
    yield markup.text(f"In {money}.")
    if len(prices):
        yield markup.table(table[prices].reset_index(), digits(result))
        yield markup.text(
            f"In {money}/MWh. The mean is weighted by load, and the volatility is the standard deviation of "
            "the steps' mean prices."
        )


def left_short(result: xr.Dataset) -> Markup:
    if (result["make_whole"] > LEDGER_NOISE).any():
        losers = {"rule": selection.names(result["rule"].values), "who": rule_table.left_short(result)}
        yield markup.text("Those who lose money before any side payment, with their losses.")
        yield markup.table(pd.DataFrame(losers))


def prices_by_rule(against: str, result: xr.Dataset) -> Markup:
    """Chart the prices. Many rules would hide one another, so each distinct series then gets a chart."""
    if result.sizes["rule"] <= _RULES_IN_ONE_CHART:
        yield from common.prices(result)
        return
    alike: dict[bytes, list[str]] = {}
    for rule in selection.names(result["rule"].values):
        price = result["energy_price"].sel(rule=rule).values.round(digits(result)) + 0
        alike.setdefault(price.tobytes(), []).append(rule)
    mean = "mean price by load" if result.sizes["zone"] > 1 else "price"
    yield markup.text(f"Each step's {mean} in blue, over that of {against} in grey.")
    for rules in alike.values():
        draw = partial(price_plots.beside, result, rules, against)
        yield figure(draw, f"Prices under {rules[0]}", 1.6, of_rules=rules)
    yield from common.heatmap(result)


def over_time(against: str, study: xr.Dataset) -> Markup:
    if study.sizes["day"] > 1:
        if study.sizes["rule"] > 1:
            yield figure(partial(study_plots.bills, study, against), "Bills so far", 3.2)
        yield figure(partial(study_plots.make_whole, study), "Make-whole so far", 3.2)


def winners(against: str, result: xr.Dataset) -> Markup:
    if result.sizes["rule"] < 2:
        return
    has_buyers = result.attrs.get("has_buyers")
    yield markup.text(
        f"What each gains against {against}, with make-whole, in {selection.currency(result)}. "
        "A loss is below 0. Consumers gain what their bill falls by."
        + (" Those who bid to buy count as consumers, and again in their own row." if has_buyers else "")
    )
    yield _gains_table(rule_table.gains_with_consumers(result, against))
    for by, most in (("participant", _PARTICIPANTS), ("zone", _ZONES)):
        if len(table := rule_table.gains(result, by, against)) and (by != "zone" or result.sizes["zone"] > 1):
            which = f"The {most} of {len(table):,} {by}s" if len(table) > most else f"The {by}s"
            whose = ", for those who trade there and not for consumers" if by == "zone" else ""
            yield markup.text(f"{which} that gain or lose most{whose}.") + _gains_table(table.head(most))


def costliest_days(study: xr.Dataset) -> Markup:
    for name, words in (("total_bill", "bill"), ("total_make_whole", "make-whole")):
        yield markup.text(
            f"The days with the highest {words} under any rule, in {selection.currency(study)}."
        )
        yield _money_table(rule_table.costliest_days(study, name, _DAYS))


def cut_short(study: xr.Dataset) -> Markup:
    if len(table := rule_table.days_cut_short(study)):
        yield markup.text("A day counts in the totals only if every rule has prices for it.")
        yield markup.table(table)


def prices(against: str, study: xr.Dataset) -> Markup:
    if study.sizes["day"] <= _FEW_DAYS:
        yield from prices_by_rule(against, study)
        return
    yield markup.text(f"Each day's mean price by load, in {selection.currency(study)}/MWh.")
    yield figure(partial(study_plots.daily_prices, study), "Mean price by day")


def by_day(study: xr.Dataset) -> Markup:
    yield markup.text(f"Each day's bill, in {selection.currency(study)}.")
    yield _money_table(rule_table.by_rule(study["total_bill"]))


def of_comparison(against: str) -> dict[str, Callable[[xr.Dataset], Markup]]:
    leading: dict[str, Callable[[xr.Dataset], Markup]] = {
        "The bill by rule": bills,
        "Winners and losers": partial(winners, against),
        "Left short": left_short,
        "Prices": partial(prices_by_rule, against),
        "Payments and mean prices": other_totals,
    }
    return leading | {name: section for name, section in common.SECTIONS.items() if name not in leading}


def of_study(against: str) -> dict[str, Callable[[xr.Dataset], Markup]]:
    return {
        "The bill by rule": bills,
        "Day after day": partial(over_time, against),
        "Winners and losers": partial(winners, against),
        "The costliest days": costliest_days,
        "Days that failed or were cut short": cut_short,
        "Prices": partial(prices, against),
        "Payments and mean prices": other_totals,
        "Map": market_sections.price_map,
        "Shortage and surplus": common.caps,
        "Uplift": uplift,
        "All days": by_day,
    }


def uplift(study: xr.Dataset) -> Markup:
    summed = comparable_days(study)[["uplift"]].sum("day")
    yield from common.uplift(summed.drop_attrs().assign_attrs(currency=selection.currency(study)))


def _failed_scenarios(result: xr.Dataset) -> Markup:
    yield from (
        markup.text(f"{label}: {why}", "bad") for label, why in result["error"].to_series().items() if why
    )


OF_SCENARIOS: dict[str, Callable[[xr.Dataset], Markup]] = {
    "The bill by scenario": bills,
    "Payments and mean prices": other_totals,
    "Scenarios that failed": _failed_scenarios,
    "Prices": common.prices,
    "Shortage and surplus": common.caps,
}
