"""Seeded synthetic markets in the manner of the thesis's Belgium and Europe. No figure is real."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import chp

Table = dict[str, dict[str, Any]]


class Kind(NamedTuple):
    size: tuple[float, float]  # MW
    efficiency: tuple[float, float]
    fuel: str
    minimum: float  # share of size
    start_cost: float  # per MW
    up_down: tuple[int, int]  # h
    ramp: float  # share of size per hour


KINDS = {
    "nuclear": Kind((430, 1050), (0.32, 0.35), "uranium", 0.7, 120, (48, 24), 0.1),
    "lignite": Kind((500, 1100), (0.33, 0.43), "lignite", 0.45, 70, (10, 8), 0.35),
    "coal": Kind((300, 900), (0.35, 0.46), "coal", 0.35, 60, (8, 6), 0.5),
    "biomass": Kind((30, 200), (0.33, 0.4), "wood", 0.4, 40, (6, 4), 0.5),
    "CCGT": Kind((300, 480), (0.5, 0.6), "gas", 0.42, 45, (4, 3), 0.6),
    "gas turbine": Kind((30, 130), (0.3, 0.4), "gas", 0.3, 20, (1, 1), 3.0),
    "oil": Kind((15, 40), (0.26, 0.33), "oil", 0.5, 12, (1, 1), 5.0),
}
# Price per MWh of heat, and tonnes of CO2.
FUELS = {
    "uranium": (3, 0),
    "lignite": (4, 0.4),
    "coal": (9, 0.34),
    "wood": (11, 0),
    "gas": (17, 0.2),
    "oil": (32, 0.28),
}


def plants(
    rng: np.random.Generator, zone: str, counts: dict[str, int], convex: tuple[str, ...] = ()
) -> Table:
    fleet: Table = {}
    for name, count in counts.items():
        kind = KINDS[name]
        for number in range(1, count + 1):
            size, heat = round(rng.uniform(*kind.size)), round(1 / rng.uniform(*kind.efficiency), 3)
            unit = {
                "zone": zone,
                "technology": name,
                "power_max": size,
                "heat_rate": {kind.fuel: heat},
                "committable": False,
            }
            if name not in convex:
                start, on = round(kind.start_cost * size * rng.uniform(0.8, 1.2)), kind.up_down[0] >= 6
                burns = ["gas", "oil"] if name == "gas turbine" and number % 3 == 0 else [kind.fuel]
                unit |= {
                    "committable": True,
                    "power_min": round(kind.minimum * size),
                    "heat_rate": dict.fromkeys(burns, round(0.9 * heat, 3)),
                    "no_load_heat": dict.fromkeys(burns, round(0.1 * heat * size, 1)),
                    "start_types": [
                        (kind.up_down[1], round(0.7 * start)),
                        (12 + kind.up_down[1], start),
                        (72, round(1.4 * start)),
                    ],
                    "min_up_time": kind.up_down[0],
                    "min_down_time": kind.up_down[1],
                    "ramp_up": round(kind.ramp * size),
                    "ramp_down": round(kind.ramp * size),
                    "startup_limit": round(min(1, kind.minimum + kind.ramp / 2) * size),
                    "shutdown_limit": round(min(1, kind.minimum + kind.ramp / 2) * size),
                    "initial_on": on or (name == "CCGT" and number % 2 == 0),
                    "initial_hours": 24,
                }
            fleet[f"{zone} {name} {number}"] = unit
    return fleet


def drift(rng: np.random.Generator, hours: int, span: int) -> np.ndarray:
    """Smooth noise of about size 1."""
    knots = np.arange(0, hours + span, span)
    return np.interp(np.arange(hours), knots, rng.normal(size=len(knots)))


def load_shape(rng: np.random.Generator, time: pd.DatetimeIndex) -> np.ndarray:
    """A working day with a morning and an evening peak, near 1 at the highest."""
    hour = time.hour.to_numpy()
    bumps = sum(
        height * np.exp(-(((hour - at) / width) ** 2))
        for at, width, height in ((9.5, 3, 0.22), (14, 3, 0.13), (19, 2.4, 0.28))
    )
    return (0.7 + bumps) * (1 + 0.025 * drift(rng, len(time), 12))


def weather(rng: np.random.Generator, time: pd.DatetimeIndex, wind: float, sun: float) -> np.ndarray:
    daylight = np.sin((time.hour.to_numpy() - 6.5) / 12 * np.pi).clip(0)
    return wind * (0.25 + 0.1 * drift(rng, len(time), 18)).clip(0.02) + sun * daylight * (
        0.4 + 0.08 * drift(rng, len(time), 24)
    )


def fuels(used: Table) -> Table:
    burnt = {fuel for unit in used.values() for fuel in unit["heat_rate"]}
    return {name: {"price": price, "co2": co2} for name, (price, co2) in FUELS.items() if name in burnt}


def belgium() -> xr.Dataset:
    rng, time = (
        np.random.default_rng(8),
        pd.date_range("2014-02-11", periods=72, freq="h", tz="Europe/Brussels"),
    )
    fleet = plants(rng, "BE", {"nuclear": 7, "CCGT": 13, "gas turbine": 19, "biomass": 8, "oil": 15})
    capacity = sum(unit["power_max"] for unit in fleet.values())
    demand = (0.95 * capacity * load_shape(rng, time) - weather(rng, time, 1800, 2500)).round()
    return chp.make_case(
        name="Belgium (synthetic)",
        description="62 synthetic units over 72 hours, in the manner of the thesis's example 8",
        currency="EUR",
        time=time,
        price_floor=-500,
        price_cap=3000,
        zones={"BE": {"demand": demand, "co2_price": 6}},
        generators=fleet,
        fuels=fuels(fleet),
    )


# Peak load, wind and solar capacity, steady other supply (all MW), and the fleet.
COUNTRIES: dict[str, tuple[float, float, float, float, dict[str, int]]] = {
    "AT": (8500, 2500, 1000, 4200, {"coal": 2, "CCGT": 8, "biomass": 14, "oil": 6}),
    "BE": (11500, 2200, 3000, 1000, {"nuclear": 7, "CCGT": 11, "gas turbine": 12, "biomass": 6, "oil": 8}),
    "CH": (8000, 100, 1400, 4200, {"nuclear": 4, "biomass": 6}),
    "DE": (
        72000,
        45000,
        38000,
        8000,
        {"nuclear": 10, "lignite": 22, "coal": 34, "CCGT": 30, "gas turbine": 18, "biomass": 24, "oil": 10},
    ),
    "FR": (
        66000,
        11000,
        6500,
        11000,
        {"nuclear": 58, "coal": 5, "CCGT": 16, "gas turbine": 12, "biomass": 10, "oil": 14},
    ),
    "NL": (
        16500,
        4000,
        2000,
        1800,
        {"nuclear": 1, "coal": 8, "CCGT": 24, "gas turbine": 6, "biomass": 5, "oil": 3},
    ),
}
# Each price-taker's mean price, and the MW of its links to the modelled zones.
NEIGHBOURS: dict[str, tuple[float, dict[str, float]]] = {
    "CZ": (29, {"DE": 1500, "AT": 600}),
    "DKE": (27, {"DE": 550}),
    "DKW": (25, {"DE": 900}),
    "ES": (36, {"FR": 2000}),
    "HU": (35, {"AT": 500}),
    "ITN": (42, {"FR": 2500, "CH": 3000, "AT": 300}),
    "NO": (23, {"NL": 700}),
    "PL": (33, {"DE": 500}),
    "SE4": (26, {"DE": 400}),
    "SI": (34, {"AT": 700}),
    "UK": (46, {"FR": 1800, "NL": 1000}),
}
INNER_LINKS = {("AT", "DE"): 5000, ("AT", "CH"): 900, ("CH", "DE"): 2500, ("CH", "FR"): 2000}
CORE = ("BE", "DE", "FR", "NL")


def europe() -> xr.Dataset:
    rng, time = (
        np.random.default_rng(17),
        pd.date_range("2016-03-14", periods=72, freq="h", tz="Europe/Brussels"),
    )
    zones: Table = {}
    fleet: Table = {}

    def observed(mean: float) -> np.ndarray:
        return (mean * (1 + 1.8 * (load_shape(rng, time) - 0.85)) + 1.5 * drift(rng, len(time), 3)).round(2)

    for zone, (peak, wind, sun, steady, counts) in COUNTRIES.items():
        zones[zone] = {
            "demand": (peak * load_shape(rng, time)).round(),
            "exogenous_supply": (steady + weather(rng, time, wind, sun)).round(),
            "observed_price": observed(31),
            "co2_price": 6,
            "region": "CWE" if zone in CORE else "",
        }
        fleet |= plants(rng, zone, counts, convex=("nuclear", "biomass", "oil"))
    zones |= {
        zone: {"price_taker": True, "observed_price": observed(mean)}
        for zone, (mean, _) in NEIGHBOURS.items()
    }
    pairs = INNER_LINKS | {
        (zone, other): mw for zone, (_, links) in NEIGHBOURS.items() for other, mw in links.items()
    }

    branches: Table = {}
    for number in range(1, 25):
        factors = rng.normal(0, [0.14, 0.05, 0.06, 0.12])
        ram = (np.abs(factors) @ [2500, 3500, 3500, 2500] * (0.9 + 0.1 * drift(rng, len(time), 6))).round()
        branches[f"CB{number:02d}"] = {
            "ptdf": {
                zone: (factor * (1 + 0.05 * drift(rng, len(time), 6))).round(4)
                for zone, factor in zip(CORE, factors, strict=True)
            },
            "ram": np.where((number > 12) & (rng.random(len(time)) < 0.4), np.nan, ram),
        }
    coo = {
        "zone": "BE",
        "capacity": 5500,
        "charge_max": 1000,
        "discharge_max": 1100,
        "initial_level": 2500,
        "cyclic": True,
    }
    return chp.make_case(
        name="Europe (synthetic)",
        description="17 zones in the shape of the thesis's chapter 4. All is synthetic, observed prices too",
        currency="EUR",
        time=time,
        price_floor=-500,
        price_cap=3000,
        zones=zones,
        generators=fleet,
        fuels=fuels(fleet),
        storage={"Coo": coo | {"charge_efficiency": 0.86, "discharge_efficiency": 0.87}},
        links={
            f"{a}>{b}": {"from": a, "to": b, "capacity": mw}
            for pair, mw in pairs.items()
            for a, b in (pair, pair[::-1])
        },
        branches=branches,
        borders={
            f"{a}-{b}": {"from": a, "to": b}
            for a, b in (("BE", "FR"), ("BE", "NL"), ("DE", "FR"), ("DE", "NL"))
        },
        requirements={
            f"{zone} up": {"zones": [zone], "quantity": mw}
            for zone, mw in {"BE": 140, "NL": 300, "FR": 2000, "DE": 2000}.items()
        },
    )
