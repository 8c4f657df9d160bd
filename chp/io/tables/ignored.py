"""Files, sheets and columns that are no part of a case, and what they may have been meant for."""

import difflib
from collections.abc import Collection, Iterable

from chp.errors import Problem, synonym
from chp.io.tables import names
from chp.io.tables.cells import is_number
from chp.io.tables.grid import Table

# Words for each table in other tools and in everyday use, in the singular. The first match counts.
_OTHER_NAMES = {
    "requirements": "reserve ancillary fcr afrr mfrr",
    "links": "link interconnector interconnection ntc atc transfer exchange hvdc cable tie",
    "lines": "line transmission grid network transformer",
    "storage": "storage battery batterie store reservoir hydro pumped bess",
    "availability": "availability outage profile factor renewable wind solar pv maintenance",
    "fuel_price": "gas coal commodity",
    "fuels": "fuel carrier",
    "co2_price": "co2 carbon emission",
    "tranches": "tranche book orderbook curve",
    "orders": "order block",
    "bids": "bid flexible elastic",
    "demand": "demand load consumption",
    "generators": "generator plant powerplant unit gen generation fleet station thermal supply offer",
    "zones": "zone bus buse node area region country countrie",
    "observed_price": "price",
    "settings": "setting config configuration option parameter",
}
_PROSE = ("readme", "read_me", "notes", "about", "license", "licence")


def report(
    others: Iterable[tuple[str, str]],
    present: Collection[str],
    problems: list[Problem],
    notices: list[Problem],
) -> None:
    """Report each (name, title) that is not read: as a problem if it evidently is a table the case lacks.

    The others give a notice, except for prose such as a readme and names that begin with _.
    """
    for name, title in others:
        if name.startswith("_") or name in _PROSE:
            continue
        misspelt = misspelt_table(name, present)
        meant = misspelt or synonym(name, names.CASE_TABLES) or meant_table(name)
        hint = f" (did you mean '{meant}'?)" if meant else ""
        # Demand may also be a column of the zones.
        if misspelt or (meant == "demand" and "demand" not in present and "zones" not in present):
            advice = "to have it ignored, begin its name with _"
            problems.append(Problem(f"{title} is not a table of a case{hint}; {advice}"))
        else:
            advice = "give it a table's name to have it read, or begin its name with _"
            notices.append(Problem(f"{title} was ignored, as it is not a table of a case{hint}; {advice}"))


def misspelt_table(name: str, present: Collection[str]) -> str:
    """Return the table that the case lacks and whose name is nearly this one; empty if there is none."""
    absent = [table for table in names.CASE_TABLES if table not in present]
    close = difflib.get_close_matches(name, absent, n=1, cutoff=0.78) or [
        table for table in absent if table.endswith(f"_{name}") or name.startswith(f"{table}_")
    ]
    return close[0] if close else ""


def meant_table(name: str) -> str:
    """Return the table that the words of this name suggest; empty if there is none."""
    if name in names.CASE_TABLES:
        return name
    words = {word.removesuffix("s") for word in names.words(name)} | set(names.words(name))
    return next((table for table, others in _OTHER_NAMES.items() if words & set(others.split())), "")


def without_remarks(table: Table, labels: Collection[str], notices: list[Problem]) -> Table:
    """Leave out columns of remarks, unless one of the case's `labels` is called so."""
    taken = set(map(names.key, labels))
    remarks = [
        column
        for column, header in enumerate(map(names.key, table.header))
        if header in names.REMARKS and header not in taken and not _holds_numbers(table, column)
    ]
    if len(remarks) == len(table.header):
        return table
    for column in remarks:
        what = "the column of remarks was ignored; remove it, or in a table of members begin its name with x_"
        notices.append(table.problem(what, None, column))
    return table.without_columns(remarks)


def _holds_numbers(table: Table, column: int) -> bool:
    return all(map(is_number, table.columns[column]))
