"""Studies, and comparisons over scenarios, as text for a terminal."""

import xarray as xr

from chp.analysis.statistics import headline, rule_table, selection, totals
from chp.cli.summary import head_of, opening_of, payments_of
from chp.cli.text import wrapped

_ROWS, _DAYS = 8, 3


def study(result: xr.Dataset, whole: bool, against: str | None) -> str:
    against = totals.reference_rule(result, against if against in result.indexes["rule"] else None)
    parts = [
        opening_of(result, headline.bills_in_words(result, against), headline.doubt_in_words(result)),
        f"{_legend(result)}\n{payments_of(result, rule_table.rule_table(result), 0)}",
    ]
    if result.sizes["rule"] > 1:
        gains = head_of(rule_table.gains_with_consumers(result, against), 0, whole, _ROWS)
        parts.append(f"Who gains against {against}, with make-whole\n{gains}")
    costliest = rule_table.costliest_days(result, "total_bill", result.sizes["day"])
    parts.append(f"The bill on the costliest days\n{head_of(costliest, 0, whole, _DAYS)}")
    if len(short := rule_table.days_cut_short(result)):
        lines = [
            wrapped(f"  day {day}, {stage}: {reason or status}", "    ")
            for day, stage, status, reason in (short if whole else short.head(_ROWS)).itertuples(index=False)
        ]
        more = [f"  ... and {len(short) - len(lines):,} more"] if len(short) > len(lines) else []
        parts.append("\n".join(["Failed or cut short", *lines, *more]))
    return "\n\n".join([*parts, *_left_out(result)])


def scenarios(result: xr.Dataset, whole: bool) -> str:
    failed = [
        wrapped(f"scenario {label} failed: {why}")
        for label, why in result["error"].to_series().items()
        if why
    ]
    table = f"{_legend(result)}\n{payments_of(result, rule_table.rule_table(result))}"
    return "\n\n".join(
        [opening_of(result, headline.doubt_in_words(result)), table, *failed, *_left_out(result)]
    )


def _legend(result: xr.Dataset) -> str:
    return wrapped(
        f"In {selection.currency(result)}. The bill includes make-whole. The lost opportunity is the uplift."
    )


def _left_out(result: xr.Dataset) -> list[str]:
    return [wrapped(f"Left out, {line}") for line in result.attrs["left_out"].splitlines()]
