"""France's prices, which a user adds as `france.csv`, with the columns `period` and `price`.

With several days, the file has a `date` column too, or lists all their periods in turn. Or each day has its
own file: in its own folder, or with its date in the name.
"""

from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

import numpy as np

from chp.errors import InputError, warn
from chp.io.omie.files import french_files
from chp.io.omie.published import period_of
from chp.io.sheet import Sheet
from chp.io.text import TextOptions


def read_france(
    source: Path, periods: dict[date, int], folders: dict[date, Path], options: TextOptions
) -> np.ndarray | None:
    """Return the prices of all the days' periods, or None if there is no such file."""
    files, prices = list(french_files(source)), dict[date, np.ndarray]()
    for path, named_day in files:
        nearby = [day for day in periods if folders[day].is_relative_to(path.parent)]
        try:
            sheet = Sheet(path, options)
            found = _by_day(sheet, [named_day] if named_day else nearby or list(periods), periods, options)
        except InputError as error:
            raise InputError(error.problems, path.parent) from None
        for day in found.keys() & prices.keys():
            raise InputError(f"another file has France's prices for {day} too; remove one", path)
        prices |= found
    if not files:
        return None
    for day in (day for day in periods if day not in prices):
        text = f"there are no French prices for {day}; add them, or remove this file to fix the exchange"
        raise InputError(text, files[0][0])
    return np.concatenate([prices[day] for day in periods])


def _by_day(
    sheet: Sheet, days: list[date], periods: dict[date, int], options: TextOptions
) -> dict[date, np.ndarray]:
    price, period = sheet.numbers("price", "EUR/MWh"), np.zeros(len(sheet), int)
    if np.isinf(price).any():
        raise sheet.fault("must be finite (EUR/MWh)", int(np.isinf(price).argmax()), "price")
    for row, cell in enumerate(sheet.texts("period")):
        if not (number := period_of(cell)):
            raise sheet.fault(f"must be a period's number, from 1, not '{cell}'", row, "period")
        period[row] = number
    if "date" in sheet:
        day_of_row = np.array(
            [_date(sheet, row, text, options) for row, text in enumerate(sheet.texts("date"))]
        )
    elif len(days) == 1:
        day_of_row = np.full(len(sheet), days[0])
    else:
        day_of_row = np.repeat(np.array(days), [periods[day] for day in days])
        in_turn = np.concatenate([np.arange(1, periods[day] + 1) for day in days])
        if not any(np.array_equal(period, counted) for counted in (in_turn, np.arange(1, len(in_turn) + 1))):
            text = f"it must list all {len(in_turn)} periods of the {len(days)} days in turn"
            raise InputError(f"{sheet.table.title}: {text}, or have a date column")
        period = in_turn
    return {
        day: _of_one_day(sheet, day, np.flatnonzero(day_of_row == day), period, price, periods[day])
        for day in periods
        if (day_of_row == day).any()
    }


def _date(sheet: Sheet, row: int, text: str, options: TextOptions) -> date:
    """Slashes have the day first, as in OMIE's files, unless the user says otherwise."""
    with suppress(ValueError):
        return datetime.fromisoformat(text).date()
    with suppress(ValueError):
        return datetime.strptime(text, "%m/%d/%Y" if options.date_order == "mdy" else "%d/%m/%Y").date()
    raise sheet.fault(f"must be a date like 2025-06-21 or 21/06/2025, not '{text}'", row, "date")


def _of_one_day(
    sheet: Sheet, day: date, rows: np.ndarray, period: np.ndarray, price: np.ndarray, count: int
) -> np.ndarray:
    rows = rows[np.argsort(period[rows], kind="stable")]
    for row in rows[1:][np.diff(period[rows]) == 0]:
        raise sheet.fault(f"period {period[row]} is in an earlier row too", row, "period")
    if period[rows[-1]] > count:
        raise sheet.fault(f"the bids of {day} have only {count} periods", rows[-1], "period")
    if period[rows[-1]] == len(rows) == count / 4 >= 23:
        warn(f"{sheet.table.title}: the prices of {day} are taken as hourly, each for four of its periods")
        return price[rows].repeat(4)
    for missing in np.setdiff1d(np.arange(1, count + 1), period[rows]):
        raise InputError(f"{sheet.table.title}: period {missing} of {day} has no price (EUR/MWh)")
    return price[rows]
