"""The files of an RTS-GMLC folder: the tables of `SourceData`, and the time series that they point to."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from chp.errors import InputError, warn
from chp.io.sheet import Sheet
from chp.io.tables import folder, names
from chp.io.text import TextOptions

_MARKET = "DAY_AHEAD"
_DATE = ("Year", "Month", "Day")


def source_data(path: Path) -> Path | None:
    """Return the folder `SourceData` if `path` is that folder or lies one or two levels above it."""
    for below in ((), ("SourceData",), ("RTS_Data", "SourceData")):
        candidate = _within(path, below)
        if candidate and dict(folder.files(candidate)).keys() >= {"bus", "gen", "timeseries_pointers"}:
            return candidate
    return None


def _within(start: Path, parts: tuple[str, ...]) -> Path | None:
    """Follow some names down from a folder, whatever their letter case."""
    for part in parts:
        children = []
        with suppress(OSError):
            children = sorted(start.iterdir(), key=lambda child: child.name != part)
        if not (alike := [child for child in children if names.key(child.name) == names.key(part)]):
            return None
        start = alike[0]
    return start


class Folder:
    """Reads the tables and series. `time` is set by the first series read; all others must cover it."""

    def __init__(self, source: Path, options: TextOptions) -> None:
        self.source, self.options, self.files = source, options, dict(folder.files(source))
        self.time, self._sheets = pd.DatetimeIndex([]), dict[Path, Sheet]()
        self._pointers, self._orders = self.table("timeseries_pointers"), dict[Path, np.ndarray]()
        columns = zip(
            *map(self._pointers.texts, ("Simulation", "Category", "Object", "Parameter")), strict=True
        )
        self._rows = {
            tuple(key): row for row, (market, *key) in enumerate(columns) if market.upper() == _MARKET
        }
        self._unread = set(self._rows)
        self.step_hours = self.whole_setting("Period_Resolution", 3600) / 3600

    def table(self, name: str) -> Sheet:
        if name not in self.files:
            raise InputError(f"{name}.csv is missing from {self.source.name}")
        return self._sheet(self.files[name])

    def _sheet(self, path: Path) -> Sheet:
        if path not in self._sheets:
            self._sheets[path] = Sheet(path, self.options)
        return self._sheets[path]

    def setting(self, name: str) -> str | None:
        """The day-ahead market's value in simulation_objects.csv, if there is one."""
        if "simulation_objects" not in self.files:
            return None
        sheet = self.table("simulation_objects")
        return dict(zip(sheet.texts("Simulation_Parameters"), sheet.texts(_MARKET), strict=True)).get(name)

    def whole_setting(self, name: str, default: int) -> int:
        if (value := self.setting(name)) is not None and not re.fullmatch(r"[1-9]\d{0,5}(\.0+)?", value):
            raise InputError(
                f"{name} in simulation_objects.csv must be a whole number above 0, not {value!r:.40}"
            )
        return int(float(value or default))

    def series(self, category: str, name: str, parameter: str, column: str = "") -> np.ndarray | None:
        """Return the series (MW) that a pointer leads to, or None without a pointer. It needs no scaling."""
        if (row := self._rows.get((category, name, parameter))) is None:
            return None
        self._unread.discard((category, name, parameter))
        path = self._target(row)
        sheet = self._sheet(path)
        if path not in self._orders:
            self._orders[path] = self._order_of_steps(sheet)
        if "Period" in sheet:
            return sheet.numbers(column if column in sheet else name, "MW")[self._orders[path]]
        by_day = np.column_stack([sheet.numbers(period, "MW") for period in _periods(sheet)])
        return by_day.ravel()[self._orders[path]]

    def _target(self, row: int) -> Path:
        """Return the file that a pointer names, which may be anywhere in the parent of SourceData."""
        pointer = self._pointers.texts("Data File")[row]
        parts = tuple(part for part in re.split(r"[/\\]", pointer) if part not in ("", "."))
        start = self.source
        if parts[:1] == ("..",):
            start, parts = self.source.resolve().parent, parts[1:]
        if not (path := _within(start, parts)) or not path.is_file():
            raise self._pointers.fault(f"there is no file '{pointer}' in this data set", row, "Data File")
        return path

    def _order_of_steps(self, sheet: Sheet) -> np.ndarray:
        """Return the position of each step among a file's values. It has a row for each step or day."""
        parts = pd.DataFrame({name.lower(): sheet.numbers(name).clip(0, 9999) for name in _DATE})
        days = pd.to_datetime(parts.astype(int), errors="coerce").where(
            (parts % 1 == 0).all(axis=1) & parts.year.between(1700, 2250)
        )
        if not len(days):
            raise InputError(f"{sheet.table.title} has no rows")
        if days.hasnans:
            raise sheet.fault("Year, Month and Day make no date", int(days.isna().argmax()), "Day")
        period = sheet.numbers("Period")[:, None] if "Period" in sheet else np.array([_periods(sheet)], float)
        hours = pd.to_timedelta(
            ((period - 1).clip(-1e5, 1e5) * self.step_hours + np.zeros((len(days), 1))).ravel(), "h"
        )
        time = pd.DatetimeIndex(days.to_numpy().repeat(period.shape[1]) + hours.round("s"))
        if time.has_duplicates:
            raise InputError(f"{sheet.table.title} has {time[time.duplicated()][0]} twice")
        if not len(self.time):
            self.time = time.sort_values()
        if len(missing := self.time.difference(time)):
            more = f", nor for {len(missing) - 1:,} more steps" if len(missing) > 1 else ""
            raise InputError(f"{sheet.table.title} has no value (MW) for {missing[0]}{more}")
        return time.get_indexer(self.time)

    def warn_of_unread_series(self, path: Path) -> None:
        if unread := sorted(self._unread):
            more = f", and so were {len(unread) - 1:,} more" if len(unread) > 1 else ""
            warn(f"the series of {' '.join(unread[0])} in timeseries_pointers.csv was left out{more}", path)


def _periods(sheet: Sheet) -> list[str]:
    if not (periods := [header for header in sheet.header if header.isdecimal()]):
        raise InputError(sheet.table.problem("needs a column 'Period', or a column for each period of a day"))
    return periods
