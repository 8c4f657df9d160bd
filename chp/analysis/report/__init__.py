"""`chp.report`: any result as one page that works offline."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from chp import __version__
from chp.analysis.report import markup, rule_sections, sections
from chp.analysis.report.explanations import Explanations
from chp.analysis.statistics import digest, headline, selection, totals
from chp.case.days import chosen_days
from chp.errors import InputError, counted, optional
from chp.io.atomic import check_writable, replacing
from chp.model.extensions import Extension
from chp.results.noise import LARGE_AMOUNT, LEDGER_NOISE
from chp.settlement.one_run import selected_part

_KINDS = {
    "prices": "Prices",
    "days": "Prices day by day",
    "comparison": "Comparison of pricing rules",
    "study": "Study of pricing rules, day by day",
    "ranges": "Ranges of convex hull prices",
    "explanation": "Explanation",
}
_WARNINGS_AT_TOP = 1


def report(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    against: object = None,
    case: xr.Dataset | None = None,
    extensions: Sequence[Extension] = (),
) -> None:
    """Write a result of any kind as one HTML page, which fetches nothing and can be read without scripts.

    A comparison or a study sets the other rules `against` this one. For a part of it, `.sel` days or a rule.
    With the result's `case` and `extensions`, the page has full explanations of price spikes and orders.
    """
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"a report needs a result, not {type(result).__name__}; chp.read reads one from a file"
        )
    for library in ("matplotlib", "jinja2"):
        optional(library, "plot")
    check_writable(path)
    explanations = Explanations(result, case, extensions)
    result, wanted = _with_sections(result, against)
    explained = {"Prices": explanations.of_spikes, "Orders": explanations.of_orders}
    title = headline.title(result) or "Electricity market"
    header = _built(_heading, result, title) + "".join(
        _built(part, result)
        for part in (
            partial(_lead, against=against),
            _status,
            _alarms,
            _key_figures,
            _without_a_section,
            _warnings,
        )
    )
    parts = {name: _built(section, result) for name, section in wanted.items()}
    parts = {name: body for name, body in parts.items() if body}
    parts |= {name: parts[name] + _built(part, result) for name, part in explained.items() if name in parts}
    if not parts:
        parts = {str(dim): body for dim in result.dims if (body := _built(sections.along, result, str(dim)))}
    if len(warnings := str(result.attrs.get("warnings", "")).splitlines()) > _WARNINGS_AT_TOP:
        parts["Warnings"] = "".join(markup.text(f"Warning: {text}", "") for text in warnings)
    if result.attrs:
        details = [
            (name, str(value))
            for name, value in result.attrs.items()
            if name not in ("text", "warnings") and str(value)
        ]
        parts["Details"] = markup.table(pd.DataFrame(details, columns=["attribute", "value"]))
    rules = selection.names(result["rule"].values) if "rule" in result.dims else []
    page = markup.page(title, header, parts, rules, f"Written by chp {__version__}")
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _with_sections(
    result: xr.Dataset, against: object
) -> tuple[xr.Dataset, dict[str, Callable[..., Iterator[str]]]]:
    """Return the part of a result that is selected, and the sections for its kind."""
    result = selected_part(result)
    result = selection.with_zones(result) if "time" in result.dims else result
    if result.attrs.get("chp_kind") == "study":
        return chosen_days(result), rule_sections.of_study(totals.reference_rule(result, against))
    if "total_make_whole" in result and "scenario" in result.dims:
        return result, rule_sections.OF_SCENARIOS
    if _compares_rules(result) or against is not None:
        return result, rule_sections.of_comparison(totals.reference_rule(result, against))
    return result, sections.SECTIONS


def _compares_rules(result: xr.Dataset) -> bool:
    return "total_make_whole" in result and "rule" in result.dims and "scenario" not in result.dims


def _built(part: Callable[..., Iterator[str]], *arguments: object) -> str:
    """Return a part's markup. If a Dataset's unusual layout breaks it, add a note and keep the page."""
    pieces: list[str] = []
    try:
        pieces.extend(part(*arguments))
    except (ValueError, LookupError, TypeError) as error:
        pieces.append(markup.text(f"This part could not be shown: {error}", "bad"))
    return "".join(pieces)


def _heading(result: xr.Dataset, title: str) -> Iterator[str]:
    kind = str(result.attrs.get("chp_kind", "result"))
    kind = "independent days" if kind == "scenarios" and "day" in result.dims else kind
    rule = headline.rule_name(result)
    yield markup.text(
        _KINDS.get(kind, kind.capitalize()) + (f" under the {rule} rule" if rule != "given" else ""), "kind"
    )
    yield markup.text(title, "", "h1")
    yield markup.text(headline.scope(result))
    if note := result.attrs.get("note"):
        yield markup.text(note, "")


def _lead(result: xr.Dataset, against: object) -> Iterator[str]:
    if _compares_rules(result):
        rule = totals.reference_rule(result, against)
        bills = f"{headline.bills_in_words(result, rule)} {headline.winners_in_words(result, rule)}"
        yield markup.text(bills.strip(), "lead")
    elif "energy_price" in result and (matches := headline.matches_in_words(result)):
        yield markup.text(matches.replace("They", "The prices", 1), "lead")


def _status(result: xr.Dataset) -> Iterator[str]:
    if short := headline.not_optimal(result):
        yield markup.text(short, "bad")
    elif "status" in result.attrs or "status" in result:
        yield markup.text(
            f"Status: {result.attrs.get('status', 'optimal')}. {headline.proof(result)}".strip(), "good"
        )


def _alarms(result: xr.Dataset) -> Iterator[str]:
    yield from (markup.text(text, "bad") for text in headline.alarms(result))


def _without_a_section(result: xr.Dataset) -> Iterator[str]:
    """Say in a line what needs no section of its own, since there is none of it."""
    if digest.has(result, "energy_price") and result.sizes["zone"] > 1 and digest.has_one_price(result):
        places = "buses" if "line" in result.dims else "zones"
        yield markup.text(f"All {result.sizes['zone']:,} {places} have the same price in each step.")
    if "uplift" in result and not (result["uplift"] > LEDGER_NOISE).any():
        yield markup.text("Nobody needs any uplift.")


def _warnings(result: xr.Dataset) -> Iterator[str]:
    warnings = str(result.attrs.get("warnings", "")).splitlines()
    yield from (markup.text(f"Warning: {text}", "bad") for text in warnings[:_WARNINGS_AT_TOP])
    if more := len(warnings[_WARNINGS_AT_TOP:]):
        yield markup.text(f"{counted(more, 'more warning')} about the input: see Warnings below.", "bad")


def _key_figures(result: xr.Dataset) -> Iterator[str]:
    money, figures = selection.currency(result), {}
    if "total_make_whole" in result and result["total_make_whole"].ndim:
        return  # the table of bills comes first
    if digest.has(result, "energy_price") and "rule" not in result.dims:
        for name, value in headline.price_figures(result).items():
            figures[name] = markup.number(value, digest.digits(result)), f"{money}/MWh"
    for name, value in _amounts(result):
        figures[name.replace("_", " ").capitalize()] = (
            markup.number(value, 0 if abs(value) >= LARGE_AMOUNT else 2),
            money,
        )
    if (doubt := headline.uplift_in_doubt(result)) is not None:
        figures["Uplift in doubt"] = markup.number(doubt), money
    yield markup.cards(figures)
    if words := headline.doubt_in_words(result):
        yield markup.text(words)


def _amounts(result: xr.Dataset) -> Iterator[tuple[str, float]]:
    """Yield the amounts of money that are of the whole result, and not of one rule or day."""
    cost = result.attrs.get("cost", result.get("schedule_cost"))
    if isinstance(cost, xr.DataArray) and "day" in cost.dims:
        cost = cost.sum("day") if cost.notnull().all() else None
    if cost is not None and not headline.is_convexified(result):
        yield headline.cost_or_welfare(result, float(np.ravel(cost)[0]))
    for name in ("hull_value", "total_bill", "consumer_payment", "total_make_whole", "total_uplift"):
        if not np.ndim(value := result.get(name, result.attrs.get(name, []))):
            yield name, float(value)
