"""Put OMIE's days together as one case, with the zones ES and PT, and FR if it has prices."""

from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import limits
from chp.case.build import assemble
from chp.errors import InputError, counted, warn
from chp.io.omie.bids import Bids
from chp.io.omie.files import CAPACITIES, PRICES, TRANCHES, File, files_by_day
from chp.io.omie.france import read_france
from chp.io.omie.published import Border, read_borders, read_prices
from chp.io.text import TextOptions

_TIMEZONE = "Europe/Madrid"
# The auction's limits in EUR/MWh. They move where the files hold a price beyond them.
_FLOOR, _CAP = -500.0, 4000.0
_MOST_HOURS = 25
_BEYOND_ANY_FLOW = 1e6  # MW


class Day:
    """One auction. OMIE's files run to period 25, or 100, and what lies past the day's end is `stray`."""

    def __init__(self, day: date, files: dict[str, File], prefix: str, options: TextOptions) -> None:
        self.date, self.files, bids = day, files, Bids(files, options)
        self.step_hours = 1.0 if bids.rows.period.max() <= _MOST_HOURS else 0.25
        ends = (pd.Timestamp(midnight, tz=_TIMEZONE) for midnight in (day, day + timedelta(1)))
        self.time = pd.date_range(*ends, freq=pd.Timedelta(hours=self.step_hours), inclusive="left")
        periods = len(self.time)
        tranches, self.orders = bids.book(periods, prefix)
        self.tranches = tranches.assign(time=self.time[tranches.pop("period") - 1])
        if empty := sorted(set(range(1, periods + 1)) - set(bids.rows.period)):
            text = f"has no bids for {len(empty)} of the day's {periods} periods, from period {empty[0]}"
            warn(text, files[TRANCHES].path)
        self.stray = len(bids.rows) - len(tranches)

        nothing, unlimited = np.zeros(periods), np.full(periods, _BEYOND_ANY_FLOW)
        self.borders = {"PT": Border(-unlimited, unlimited, nothing), "FR": Border(nothing, nothing, nothing)}
        if CAPACITIES in files:
            self.borders = read_borders(files[CAPACITIES], periods, options)
        self.prices = dict.fromkeys(("ES", "PT"), np.full(periods, np.nan))
        if PRICES in files:
            self.prices = read_prices(files[PRICES], periods, options)


def read(source: Path, options: TextOptions) -> xr.Dataset:
    days = _days(source, options)
    periods, folders = (
        {day.date: len(day.time) for day in days},
        {day.date: day.files[TRANCHES].folder for day in days},
    )
    french_prices = read_france(source, periods, folders, options)
    tranches, orders = (
        pd.concat([getattr(day, table) for day in days], ignore_index=True)
        for table in ("tranches", "orders")
    )
    time, step_hours = days[0].time.append([day.time for day in days[1:]]), days[0].step_hours
    prices = np.append(tranches.price, [] if french_prices is None else french_prices)
    parts: dict[str, Any] = {
        "tranches": tranches,
        "orders": orders if len(orders) else None,
        **_network(days, french_prices),
        "step_hours": step_hours,
        "price_floor": prices.min(initial=_FLOOR),
        "price_cap": prices.max(initial=_CAP),
        "name": "OMIE",
        "currency": "EUR",
        "timezone": _TIMEZONE,
        "note": " ".join(_assumptions(source, days, has_france=french_prices is not None)),
    }
    if (days[-1].date - days[0].date).days >= len(days):
        parts["weight"] = step_hours  # which allows a gap between two steps
    return assemble(None, None, time, parts, source)


def _days(source: Path, options: TextOptions) -> list[Day]:
    by_day, days = files_by_day(source), list[Day]()
    for day, files in by_day.items():
        days.append(Day(day, files, f"{day} " if len(by_day) > 1 else "", options))
        limits.check_sizes({"tranche": sum(len(day.tranches) for day in days)}, 0, source)
        if days[-1].step_hours != days[0].step_hours:
            hourly, quarterly = sorted((days[0], days[-1]), key=lambda day: -day.step_hours)
            text = f"{hourly.date} is in hours and {quarterly.date} in quarter-hours, but a case has one step"
            raise InputError(f"{text} length; put those days in separate folders", source)
    return days


def _network(days: list[Day], french_prices: np.ndarray | None) -> dict[str, dict[str, dict[str, Any]]]:
    def border(zone: str) -> Border:
        return Border(*np.hstack([day.borders[zone] for day in days]))

    zones: dict[str, dict[str, Any]] = {
        zone: {"observed_price": np.concatenate([day.prices[zone] for day in days])} for zone in ("ES", "PT")
    }
    if french_prices is None:
        zones["ES"]["exogenous_supply"] = 0.0 - border("FR").exchange
    else:
        zones["FR"] = {"observed_price": french_prices, "price_taker": True}
    links = {
        f"ES-{zone}": {
            "from": "ES",
            "to": zone,
            "capacity": limits.most_export,
            "flow_min": limits.most_import,
        }
        for zone, limits in ((zone, border(zone)) for zone in zones if zone != "ES")
    }
    return {"zones": zones, "links": links}


def _assumptions(source: Path, days: list[Day], *, has_france: bool) -> list[str]:
    """Return sentences that say how France was treated, and what stands in for a missing file."""

    def lacking(kind: str) -> str:
        without = [day.date for day in days if kind not in day.files]
        more = f" and {counted(len(without) - 1, 'more day')}" if len(without) > 1 else ""
        return f"There is no {kind} file for {without[0]}{more}" if without else ""

    said = []
    if any(CAPACITIES in day.files for day in days):
        said.append(
            "France trades at the prices in france.csv, up to the border's capacity."
            if has_france
            else "There is no france.csv, so the exchange with France is fixed as published."
        )
    if missing := lacking(CAPACITIES):
        said.append(f"{missing}, so Spain and Portugal trade without limit, and France not at all.")
        warn(said[-1], source)
    if missing := lacking(PRICES):
        said.append(f"{missing}, so there are no published prices to compare with.")
    if stray := sum(day.stray for day in days):
        said.append(f"Left out: {counted(stray, 'tranche')} for periods after the day's end.")
    return said
