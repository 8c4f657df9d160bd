"""Rows and columns that add up the others, which would count everything twice if they were read."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from math import isclose, isfinite

from chp.case.schema import SIDES
from chp.errors import Problem
from chp.io.tables import names
from chp.io.tables.cells import Cell, number, text, unit_of
from chp.io.tables.currencies import is_currency
from chp.io.tables.grid import Table, abridged
from chp.io.tables.series import Series
from chp.io.tables.time import dates, time_columns

_TOTAL = {"total", "totals", "subtotal", "sum", "all", "totaal", "totale", "summe", "gesamt", "somme", "suma"}
# With only these beside it, `total` is not a part of a name such as Total Antwerp.
_GENERAL = {
    *("grand", "sub", "of", "system", "installed", "capacity", "generation", "load", "demand", "supply"),
    *("power", "fleet", "daily", "day", "mw", "mwh", "zones", "units", "plants", "generators"),
    *("buy", "sell", "volume", "quantity", "tranches"),
}
# Here a sum can be a real member: a system-wide requirement may stand beside those of the zones.
_MAY_BE_SUMS = ("requirement", "branch", "constraint")
_SUM_TOLERANCE = 1e-3  # a sum of rounded numbers may be off by this share
_MOST_SUSPECTS = 20  # zones or rows without a telling name that are tried as sums, which takes time


def mentions_total(label: str) -> bool:
    return bool(_TOTAL.intersection(names.words(label)))


def says_total(label: str) -> bool:
    """Whether a label can hardly be anything but a total."""
    words = set(names.words(label))
    return bool(words & _TOTAL - {"all"}) and words <= _TOTAL | _GENERAL


def without_total_rows(table: Table, key: int, dim: str, notices: list[Problem]) -> Table:
    """Drop the totals and subtotals from a table of members. A doubtful row is kept, with a notice."""
    labels = table.texts(key)
    suspects = [row for row, label in enumerate(labels) if not label or mentions_total(label)]
    members = sorted(set(range(len(labels))).difference(suspects))
    dropped = []
    for row in suspects:
        plain = not labels[row] or says_total(labels[row])
        sums = _summed_columns(table, row, members, least=1 if says_total(labels[row]) else 2)
        evident = plain or sums > 1 or _lacks_what_members_have(table, row, members)
        if sums and evident and dim not in _MAY_BE_SUMS:
            dropped.append(row)
            what = f"'{labels[row]}' is a total of other rows, not a {dim}, and was left out; remove the row"
            notices.append(table.problem(what, row, key))
        elif labels[row] and members and (plain or sums):
            what = f"'{labels[row]}' looks like a total but was read as a {dim}; remove the row, or rename it"
            notices.append(table.problem(what, row, key))
    return table.without_rows(dropped)


def without_total_tranches(table: Table, notices: list[Problem]) -> Table:
    """Drop the totals from the tranches. A total lacks a side or a price, and any column may label it."""
    words = [names.word(header).removeprefix("tranche_") for header in table.header]
    if "side" not in words or "price" not in words:
        return table
    side = words.index("side")
    sides, prices = table.texts(side), table.columns[words.index("price")]
    is_tranche = [
        given.casefold() in SIDES and price != "" for given, price in zip(sides, prices, strict=True)
    ]
    members = [row for row, whole in enumerate(is_tranche) if whole]
    dropped, unlabelled = [], 0
    for row in (row for row, whole in enumerate(is_tranche) if members and not whole):
        saying = [column for column, cells in enumerate(table.columns) if says_total(text(cells[row]))]
        may_add_up = not saying and not sides[row] and unlabelled < _MOST_SUSPECTS
        unlabelled += may_add_up
        if saying or (may_add_up and _adds_up_quantities(table, words, row, members)):
            dropped.append(row)
            what = "the row is a total of other rows, not a tranche, and was left out; remove it"
            notices.append(table.problem(what, row, saying[0] if saying else side))
    return table.without_rows(dropped)


def _adds_up_quantities(table: Table, words: Sequence[str], row: int, members: Sequence[int]) -> bool:
    others = [column for column, word in enumerate(words) if word != "quantity"]
    return bool(_summed_columns(table.without_columns(others), row, members, least=2))


def _summed_columns(table: Table, row: int, members: Sequence[int], least: int) -> int:
    """Count the cells of a row that are the sum of all members, or of the run of members right above it."""
    above, known = row, set(members)
    while above - 1 in known:
        above -= 1
    groups = members, range(above, row)
    return sum(
        any(_is_sum([cells[row]], [[cells[member]] for member in rows], least) for rows in groups)
        for cells in table.columns
    )


def _lacks_what_members_have(table: Table, row: int, members: Sequence[int]) -> bool:
    return any(cells[row] == "" and all(cells[member] != "" for member in members) for cells in table.columns)


def _is_sum(total: Iterable[Cell], parts: Sequence[Iterable[Cell]], least: int) -> bool:
    """Whether the cells of `total` add up to the sum of the `parts`, of which `least` or more are not 0."""
    for mark in ".,":
        with suppress(ValueError):
            whole, sizes = _added(total, mark), [_added(cells, mark) for cells in parts]
            enough = sum(map(bool, sizes)) >= least and isfinite(whole)
            if enough and isclose(sum(sizes), whole, rel_tol=_SUM_TOLERANCE):
                return True
    return False


def _added(cells: Iterable[Cell], mark: str) -> float:
    return sum(number(cell or 0.0, mark, "currency" if is_currency(unit_of(cell)) else "") for cell in cells)


def without_total_steps(series: Series, notices: list[Problem]) -> Series:
    """Drop the row or column of a series that holds its sum over time."""
    columns = [series.table.texts(column) for column in time_columns.of_start(series.time_parts).values()]
    for labels in [series.texts("time")] if series.across == "time" else columns:
        # Among steps that have names, one may well be called `all`.
        if dates.is_date(labels[0]) or dates.is_part_of_day(labels[0]):
            totals = {label for label in set(labels) if label[:1].isalpha() and mentions_total(label)}
        else:
            totals = _summing(series, "time", [label for label in set(labels) if says_total(label)])
        if totals:
            return _without_labels(series, "time", labels, totals, notices)
    return series


def without_total_members(series: Series, dim: str, known: Collection[str], notices: list[Problem]) -> Series:
    """Drop the sums over members from a series. A label that is `known` from another table is kept."""
    labels, taken = series.texts(dim), set(map(names.key, known))
    distinct = list(dict.fromkeys(labels))
    unknown = [label for label in distinct if not {names.key(label), names.word(label)} & taken]
    suspects = list(filter(mentions_total, unknown))
    if suspects and len(suspects) < len(distinct):
        totals = _summing(series, dim, suspects) | set(filter(says_total, suspects))
        return _without_labels(series, dim, labels, totals, notices)
    return series


def unused_zones(demand: Series, zones: Sequence[str], used: Collection[str]) -> list[Problem]:
    """Return notices about `zones` of demand that no other table uses: each may be a total, or not demand."""
    labels = demand.texts("zone")
    label_of = dict(zip(zones, filter(None, dict.fromkeys(labels)), strict=False))
    unused = [label for zone, label in label_of.items() if zone not in used]
    sums = _sums_of_others(demand, unused) if unused else set()
    notices = []
    for label in sorted(unused, key=lambda label: label not in sums):
        if label in sums:
            what = "is the sum of the others, and no other table names it, but it was read as a zone; "
            what += "if it is a total, remove it"
        elif demand.across != "zone":  # a column of zones says what its cells are
            continue
        else:
            what = "was read as a zone with this demand (MW), but no other table names it; "
            what += "remove it, or if it is a zone, list the zones in a table called zones"
        notices.append(demand.fault("zone", f"'{label}' {what}", labels.index(label)))
    return abridged(notices)


def _sums_of_others(demand: Series, unused: Sequence[str]) -> set[str]:
    """Return the unused zones whose demand is the sum of other zones'.

    The sum is over all used zones, and over none, all or all but one of the other unused ones.
    """
    values = _by_label(demand, "zone")
    for mark in ".,":
        with suppress(ValueError):
            sizes = {label: _added(cells, mark) for label, cells in values.items()}
            sums = set()
            for label in unused[:_MOST_SUSPECTS]:
                others = {other: size for other, size in sizes.items() if other != label and size}
                for left_out in ((), unused, *([other] for other in unused[:_MOST_SUSPECTS])):
                    parts = [others[other] for other in others.keys() - left_out]
                    if len(parts) > 1 and isclose(sum(parts), sizes[label], rel_tol=_SUM_TOLERANCE):
                        sums.add(label)
            return sums
    return set()


def _by_label(series: Series, dim: str) -> dict[str, list[Cell]]:
    values: dict[str, list[Cell]] = defaultdict(list)
    for label, cells in zip(series.texts(dim), series.cells(dim), strict=True):
        values[label] += cells
    return values


def _summing(series: Series, dim: str, suspects: Collection[str]) -> set[str]:
    """Return the suspects whose values add up to those of all labels that are not suspects."""
    values = _by_label(series, dim) if suspects else {}
    others = [cells for label, cells in values.items() if label not in suspects]
    return {label for label in suspects if _is_sum(values[label], others, least=2)}


def _without_labels(
    series: Series, dim: str, labels: list[str], totals: set[str], notices: list[Problem]
) -> Series:
    for label in sorted(totals):
        what = f"'{label}' is a total, not a {dim}, and was left out; remove it"
        notices.append(series.fault(dim, what, labels.index(label)))
    return series.without(dim, {at for at, label in enumerate(labels) if label in totals})
