"""`chp.summary`: a case or a result in a few lines, for a terminal or a notebook."""

import re
from collections.abc import Callable, Iterable

import xarray as xr

from chp.analysis.statistics import selection, totals
from chp.analysis.summary import cases, comparisons, results
from chp.analysis.summary.blocks import Block, Explanation
from chp.case.days import chosen_days
from chp.errors import InputError
from chp.settlement.one_run import selected_part

_BY_KIND: dict[str, Callable[[xr.Dataset, bool], Iterable[Block]]] = {
    "case": cases.case,
    "prices": results.prices,
    "schedule": results.schedule,
    "settlement": results.settlement,
    "ranges": results.ranges,
    "days": results.many,
    "scenarios": results.many,
    "benchmark": results.benchmark,
    "explanation": lambda explanation, full: [Explanation(explanation.attrs["text"])],
}
# The advice in a summary is written for the command line.
_ADVICE_IN_PYTHON = {
    "more time with --time-limit": "more time with time_limit",
    "Raise --iteration-limit": "Raise iteration_limit",
    "--verbose prints": "full=True shows",
    "-o FILE keeps them": "the result holds them",
    "use chp days --rules": "use chp.compare_days",
    "chp check lists them all": "the attribute warnings has them all",
}


class Summary:
    """It prints as text, and a notebook shows it as HTML."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self._blocks = list(blocks)

    def for_terminal(self) -> str:
        return "\n\n".join(filter(None, (block.text() for block in self._blocks)))

    def __repr__(self) -> str:
        return _in_python(self.for_terminal())

    def _repr_html_(self) -> str:
        # These classes keep a notebook from typesetting names with dollar signs as formulas.
        body = _in_python("\n".join(block.html() for block in self._blocks))
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def summary(data: xr.Dataset, *, full: bool = False, against: object = None) -> Summary:
    """Sum up a case, any result or an explanation, as the command line does.

    It prints as text, and a notebook shows it as HTML. Long tables are cut short unless you ask for them in
    `full`. A comparison or a study sets the other rules `against` this one.
    """
    if not isinstance(data, xr.Dataset):
        raise InputError(f"a summary needs a case or a result, not {type(data).__name__}; chp.read reads one")
    data = selected_part(data)
    data = selection.with_zones(data) if "time" in data.dims else data
    kind = str(data.attrs.get("chp_kind", "case"))
    if against is not None:
        against = totals.reference_rule(data, against)
    try:
        if "total_make_whole" in data and "scenario" in data.dims:
            return Summary(comparisons.scenarios(data))
        if kind == "study":
            return Summary(comparisons.study(chosen_days(data), full, against))
        if kind == "comparison":
            return Summary(comparisons.comparison(data, full, against))
        return Summary(_BY_KIND[kind](data, full))
    except InputError:
        raise
    except (LookupError, ValueError) as error:
        text = f"too much of this {kind} result is missing for a summary ({error}); give more of it"
        raise InputError(text) from error


def _in_python(text: str) -> str:
    for advice, in_python in _ADVICE_IN_PYTHON.items():
        text = re.sub(r"\s+".join(map(re.escape, advice.split())), in_python, text)
    return text
