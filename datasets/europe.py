"""Build the thesis's 17-zone European case from public data. docs/europe.md lists every assumption.

python datasets/europe.py --data DIR --start 2016-09-17 --hours 72 -o europe.nc
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import chp

TIMEZONE = "Europe/Brussels"
MODELLED = ("AT", "BE", "CH", "DE", "FR", "NL")
FLOW_BASED = ("BE", "DE", "FR", "NL")
BORDERS = (("BE", "FR"), ("BE", "NL"), ("DE", "FR"), ("DE", "NL"))
RESERVE = {"BE": 140.0, "NL": 300.0, "FR": 2000.0, "DE": 2000.0}  # thesis 4.3.3
# Each zone's name in the transfer capacity files.
NTC_NAMES = {
    **{
        "AT": "AUT",
        "BE": "BEL",
        "CH": "CHE",
        "DE": "GER",
        "FR": "FRA",
        "NL": "NLD",
        "CZ": "CZE",
        "DKE": "DKE",
    },
    **{
        "DKW": "DKW",
        "ES": "ESP",
        "HU": "HUN",
        "ITN": "IT",
        "NO": "NOR",
        "PL": "POL",
        "SE4": "SWE",
        "SI": "SVN",
        "UK": "GBR",
    },
}
SMARD_YEAR = {
    **{
        "DE": "Germany",
        "AT": "Germany",
        "DKW": "Denmark 1",
        "DKE": "Denmark 2",
        "FR": "France",
        "ITN": "Northern Italy",
    },
    **{
        "NL": "Netherlands",
        "PL": "Poland",
        "SE4": "Sweden 4",
        "CH": "Switzerland",
        "SI": "Slovenia",
        "CZ": "Czech",
        "HU": "Hungary",
    },
}
FUELS = {"NUC": "nuclear", "LIG": "lignite", "HRD": "coal", "GAS": "gas", "OIL": "oil"}
# Assumptions that the data do not settle.
BIOMASS_LOAD_FACTOR = 0.7
AVAILABILITY = 0.85
TRUSTED_OUTAGES = ("BE", "FR")


class Sources:
    """The files of the data folder, on the case's hours."""

    def __init__(self, folder: Path, time: pd.DatetimeIndex) -> None:
        self.folder, self.time = folder, time

    def table(self, name: str, **options: Any) -> pd.DataFrame:
        try:
            return pd.read_csv(self.folder / name, **options)
        except (OSError, ValueError) as error:
            raise chp.InputError(f"cannot read: {error}", self.folder / name) from error

    def on_time(self, frame: pd.DataFrame, stamps: Any, zone: str, name: str) -> pd.DataFrame:
        index = (
            pd.DatetimeIndex(stamps)
            .tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
            .tz_convert(TIMEZONE)
        )
        frame = frame.set_axis(index)[index.notna()]
        if len(missing := self.time.difference(frame.index)):
            raise chp.InputError(f"has no data for {missing[0]}", self.folder / name)
        return frame.loc[self.time]

    def hourly(self, name: str, **options: Any) -> pd.DataFrame:
        """A Dispa-SET series, whose stamps are UTC."""
        frame = self.table(name, index_col=0, **options)
        return self.on_time(frame, pd.to_datetime(frame.index), "UTC", name)

    def observed_prices(self) -> pd.DataFrame:
        name = "prices/smard_day_ahead_2016_year_12_zones.csv"
        year = self.table(name, sep=";", na_values="-")
        stamps = pd.to_datetime(year.iloc[:, 0] + " " + year.iloc[:, 1], format="%b %d, %Y %I:%M %p")
        year = self.on_time(year, stamps, TIMEZONE, name)
        prices = {
            zone: year.filter(like=column).iloc[:, 0].astype(float) for zone, column in SMARD_YEAR.items()
        }
        name = "prices/smard_day_ahead_2016_two_weeks.csv"
        weeks = self.table(name, sep=";", decimal=",", na_values="-")
        weeks = self.on_time(weeks, pd.to_datetime(weeks.iloc[:, 0], format="%d.%m.%Y %H:%M"), TIMEZONE, name)
        prices |= {
            zone: weeks.filter(like=column).iloc[:, 0]
            for zone, column in (("BE", "Belgien"), ("NO", "Norwegen"))
        }
        for zone, code in (("ES", "ESP"), ("UK", "GBR")):
            ember = self.table(name := f"prices/ember_{code}_2016_two_weeks.csv")
            prices[zone] = self.on_time(ember, pd.to_datetime(ember["Datetime (UTC)"]), "UTC", name).iloc[
                :, -1
            ]
        return pd.DataFrame(prices)

    def french_nuclear(self) -> np.ndarray:
        rows = self.table(name := "outages/FR_nuclear_and_river_availability_2016.csv").query(
            "TECHNOLOGIES == 'OldNuke'"
        )
        return self.on_time(rows, pd.to_datetime(rows["Date"]), TIMEZONE, name)[
            "availabilityFactor"
        ].to_numpy()

    def branches(self) -> dict[str, dict[str, Any]]:
        """The n-th row of each hour is branch n; the file gives no names."""
        rows = self.table(name := "flow-based/ptdf_example.csv", sep=";")
        stamps = pd.to_datetime(rows["Date"], format="%d/%m/%Y") + pd.to_timedelta(rows["Period"] - 1, "h")
        rows = self.on_time(rows, stamps, TIMEZONE, name)
        rank = rows.groupby(level=0).cumcount().to_numpy()
        branches = {}
        for n in range(rank.max() + 1):
            own = rows[rank == n].reindex(self.time)
            ptdf = {zone: own[zone].fillna(0).to_numpy() for zone in FLOW_BASED}
            branches[f"CB{n + 1:02d}"] = {"ptdf": ptdf, "ram": own["RAM"].to_numpy()}
        return branches

    def links(self) -> dict[str, dict[str, Any]]:
        ntc = self.table("ntc/emma_ntc_2016.csv", index_col=0)
        italy = self.table("ntc/tyndp2016_reference_2020.csv").groupby(["c1", "c2"])["NTC"].sum()
        links = {}
        for start, end in ((a, b) for a in NTC_NAMES for b in NTC_NAMES if a != b):
            if {start, end} <= set(FLOW_BASED) or not {start, end} & set(MODELLED):
                continue
            if "ITN" in (start, end):
                capacity = italy.get((start[:2], end[:2]), 0)
            else:
                capacity = ntc.loc[NTC_NAMES[start], NTC_NAMES[end]]
            if capacity:
                links[f"{start}>{end}"] = {"from": start, "to": end, "capacity": float(capacity)}
        return links


def thermal_plants(
    sources: Sources, zone: str, plants: pd.DataFrame, clusters: pd.DataFrame
) -> dict[str, dict[str, Any]]:
    plants = plants[plants.Fuel.isin(list(FUELS))].copy()
    filler, gas = plants.Unit.str.startswith("DispaSET"), plants.Fuel == "GAS"
    own_gas = clusters[(clusters.Zone == zone) & (clusters.Fuel == "GAS")].Total.sum()
    capacity = plants.PowerCapacity.astype(float)
    if (filler & gas).any():
        share = np.clip((own_gas - capacity[gas & ~filler].sum()) / capacity[gas & filler].sum(), 0, 1)
        capacity[gas & filler] *= share
    start_cost = clusters[clusters.Technology != "GTUR"].groupby("Fuel").StartUpCost_pu.median()
    outages = sources.hourly(f"outages/{zone}_2016.csv") if zone in TRUSTED_OUTAGES else pd.DataFrame()
    french_nuclear = sources.french_nuclear() if zone == "FR" else None
    generators: dict[str, dict[str, Any]] = {}
    for plant, size, is_filler in zip(plants.itertuples(), capacity, filler, strict=True):
        if not size:
            continue
        column = f"{zone}_{plant.Technology}_{plant.Fuel}"
        available = 1 - outages[column].to_numpy() if column in outages else AVAILABILITY
        available = french_nuclear if column == "FR_STUR_NUC" else available
        fuel = FUELS[plant.Fuel]
        row = {
            "zone": zone,
            "technology": fuel,
            "power_max": size * available,
            "heat_rate": {fuel: 1 / plant.Efficiency},
        }
        if is_filler or fuel == "nuclear":
            row["committable"] = False
        else:
            row |= {
                "power_min": plant.PartLoadMin * size * available,
                "startup_cost": start_cost[plant.Fuel] * size,
                "min_up_time": plant.MinUpTime,
                "min_down_time": plant.MinDownTime,
                "ramp_up": plant.RampUpRate * 60 * size,
                "ramp_down": plant.RampDownRate * 60 * size,
                "initial_on": True,
            }
        name = f"{zone} {plant.Unit}"
        generators[name if name not in generators else f"{name} #{plant.Index}"] = row
    return generators


def exogenous_supply(sources: Sources, zone: str, plants: pd.DataFrame, clusters: pd.DataFrame) -> np.ndarray:
    factors = sources.hourly(f"renewables/{zone}_2016.csv").clip(upper=1)
    listed = plants.groupby("Technology").PowerCapacity.sum()
    capacity = clusters[clusters.Zone == zone].groupby("Technology").Total.sum().combine_first(listed)
    weather = sum(capacity[kind] * factors[kind].to_numpy() for kind in factors if kind in capacity)
    return weather + BIOMASS_LOAD_FACTOR * plants[plants.Fuel.isin(["BIO", "WST"])].PowerCapacity.sum()


def stores(sources: Sources, zone: str, plants: pd.DataFrame) -> dict[str, dict[str, Any]]:
    pumped, lakes = (plants[plants.Technology == kind] for kind in ("HPHS", "HDAM"))
    if zone == "BE":
        groups = {
            "Coo": pumped[pumped.Unit.str.startswith("COO")],
            "Plate Taille": pumped[~pumped.Unit.str.startswith("COO")],
        }
    else:
        groups = {f"{zone} pumped storage": pumped, f"{zone} reservoirs": lakes}
    found = {}
    for name, group in ((name, group) for name, group in groups.items() if len(group)):
        turbines, volume, efficiency = (
            group.PowerCapacity.sum(),
            group.STOCapacity.sum(),
            group.Efficiency.mean(),
        )
        row = {
            "zone": zone,
            "capacity": volume,
            "discharge_max": turbines,
            "discharge_efficiency": efficiency,
        }
        if group is lakes:
            inflow = (
                turbines
                * sources.hourly(f"hydro/{zone}_inflows_2016_profile_from_2012.csv")["HDAM"].to_numpy()
            )
            level = volume * sources.hourly(f"hydro/{zone}_levels_2016.csv").iloc[:, 0].to_numpy().clip(0, 1)
            drawn = np.clip(inflow.sum() + level[0] - level[-1], 0, turbines / efficiency * len(level))
            last = np.clip(level[0] + inflow.sum() - drawn, 0, volume)
            row |= {
                "inflow": inflow,
                "initial_level": level[0],
                "target": [np.nan] * (len(level) - 1) + [last],
            }
        else:
            row |= {
                "charge_max": group.STOMaxChargingPower.sum(),
                "charge_efficiency": group.STOChargingEfficiency.mean(),
            }
            row |= {"initial_level": volume / 2, "cyclic": True}
        found[name] = row
    return found


def build(folder: str | Path, start: str, hours: int, *, reserve: bool = True) -> xr.Dataset:
    try:
        time = pd.date_range(pd.Timestamp(start, tz=TIMEZONE), periods=hours, freq="h")
    except ValueError as error:
        raise chp.InputError(
            f"--start must be a date such as 2016-09-17 and --hours positive: {error}"
        ) from error
    if not len(time):
        raise chp.InputError("--hours must be at least 1")
    sources = Sources(Path(folder), time)
    branches, observed, links = sources.branches(), sources.observed_prices(), sources.links()
    plants = {zone: sources.table(f"plants/{zone}_2015.csv") for zone in MODELLED}
    clusters = pd.concat([sources.table(f"plants/{zone}_clustered.csv") for zone in MODELLED])
    clusters["Total"] = clusters.PowerCapacity * clusters.Nunits

    annual = sources.table("fuel/emma_fuel_co2_annual.csv", index_col=0)["2016"]
    oil = sources.table("fuel/dispaset_oil_2015_december.csv", header=None)[1].mean()
    price = {
        "NUC": annual["nucl"],
        "LIG": annual["lign"],
        "HRD": annual["coal"],
        "GAS": annual["CCGT"],
        "OIL": oil,
    }
    everyone = pd.concat(plants.values())
    emitted = (everyone.CO2Intensity * everyone.Efficiency).groupby(everyone.Fuel.to_numpy()).median()

    zones, generators, storage = {}, {}, {}
    for zone in MODELLED:
        zones[zone] = {
            "demand": sources.hourly(f"load/{zone}_2016.csv", header=None).iloc[:, 0].to_numpy(),
            "exogenous_supply": exogenous_supply(sources, zone, plants[zone], clusters),
            "observed_price": observed[zone].to_numpy(),
            "co2_price": annual["ETS"],
            "region": "CWE" if zone in FLOW_BASED else "",
        }
        generators |= thermal_plants(sources, zone, plants[zone], clusters)
        storage |= stores(sources, zone, plants[zone])
    for zone in (zone for zone in NTC_NAMES if zone not in MODELLED):
        known = observed[zone].notna().to_numpy()
        if not known.all():
            print(
                f"{zone} has no observed price in {(~known).sum()} hours; its links are closed in them",
                file=sys.stderr,
            )
            for link in (link for link in links.values() if zone in (link["from"], link["to"])):
                link["capacity"] = link["capacity"] * known
        zones[zone] = {"price_taker": True, "observed_price": observed[zone].fillna(0).to_numpy()}
    return chp.make_case(
        name=f"Europe from {start}",
        currency="EUR",
        time=time,
        price_floor=-500,
        price_cap=3000,
        zones=zones,
        generators=generators,
        fuels={name: {"price": price[code], "co2": emitted[code]} for code, name in FUELS.items()},
        storage=storage,
        links=links,
        branches=branches,
        borders={f"{a}-{b}": {"from": a, "to": b} for a, b in BORDERS},
        requirements={
            f"{zone} up": {"zones": [zone], "quantity": mw} for zone, mw in RESERVE.items() if reserve
        },
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--data", required=True, help="the folder that holds plants/, load/, prices/ and the rest"
    )
    parser.add_argument("--start", default="2016-09-17", help="the first local day")
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--no-reserve", action="store_true")
    parser.add_argument("-o", "--output", required=True)
    args = parser.parse_args()
    try:
        chp.write(build(args.data, args.start, args.hours, reserve=not args.no_reserve), args.output)
    except chp.InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
