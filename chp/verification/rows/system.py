"""Checks of storage, bids, networks and the rows that couple everyone."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from chp.errors import Problem
from chp.verification.rows.book import BookCheck
from chp.verification.rows.constraints import ConstraintCheck
from chp.verification.rows.lines import line_faults
from chp.verification.rows.reading import Reading, reserves_of


class System:
    """Checks all but the generators. `supply`, `turnover` and `cost` are complete once `faults` is exhausted.

    `of_others` has the MW by (product, zone, time) that users' participants sell: energy, and each reserve.
    """

    def __init__(self, case: xr.Dataset, result: xr.Dataset, of_others: np.ndarray | None = None) -> None:
        self.read, self.result = Reading(case), result
        self.of_others = np.zeros((1 + len(self.read.products), 1, 1)) if of_others is None else of_others
        self.supply = self.read["exogenous_supply"] + self.of_others[0]
        self.turnover, self.cost = np.abs(self.supply), 0.0

    def __getitem__(self, name: str) -> np.ndarray:
        return self.result[name].values

    def give(self, supply: np.ndarray, cost: np.ndarray | float = 0.0) -> None:
        self.supply, self.turnover = self.supply + supply, self.turnover + np.abs(supply)
        self.cost += float(np.sum(cost * self.read.hours))

    def faults(self) -> Iterator[Problem]:
        read = self.read
        for table, check in CHECKED_TABLES.items():
            if read.case.sizes.get(table):
                yield from check(self)
        if (read["zone_region"] != "").any():
            yield from self._regions()
        self.give(read.by_zone("generator_zone", self["power"]))
        lost_load = np.fmin(read["lost_load_price"], read["price_cap"])
        self.give(
            self["shed"] - self["spilled"], lost_load * self["shed"] - read["price_floor"] * self["spilled"]
        )
        text, largest = "shed load (MW) is above demand", np.abs(read["demand"]).max()
        yield from read.above("zone", self["shed"], read["demand"].clip(0), text, size=largest)
        yield from read.above(
            "zone", -np.minimum(self["shed"], self["spilled"]), 0, "shed or spilled power (MW) is below 0"
        )
        if (taker := read["price_taker"][:, None]).any():
            self.give(
                self["external_supply"] * taker,
                np.where(taker, read["observed_price"], 0) * self["external_supply"],
            )
        missed = np.abs(self.supply - read["demand"])
        yield from read.above("zone", missed, 0, "supply (MW) misses demand", size=self.turnover.max())

    def _bids(self) -> Iterator[Problem]:
        read, accepted = self.read, self["bid_accepted"]
        self.give(-read.by_zone("bid_zone", accepted), -read["bid_price"] * accepted)
        yield from read.within("bid", "bid_accepted", accepted, 0, read["bid_quantity"])

    def _storage(self) -> Iterator[Problem]:
        read = self.read
        charge, discharge, spill, level = (
            self[f"storage_{name}"] for name in ("charge", "discharge", "spill", "level")
        )
        cost = sum(
            read[f"storage_{name}_cost"] * self[f"storage_{name}"]
            for name in ("charge", "discharge", "spill")
        )
        self.give(read.by_zone("storage_zone", discharge - charge), cost)
        for name, most in (("charge", "charge_max"), ("discharge", "discharge_max"), ("spill", "inflow")):
            yield from read.within(
                "storage", f"storage_{name}", self[f"storage_{name}"], 0, read[f"storage_{most}"]
            )
        yield from read.within(
            "storage", "storage_level", level, read["storage_level_min"], read["storage_capacity"]
        )
        cyclic, initial = read["storage_cyclic"], read["storage_initial_level"]
        initial = np.where(np.isnan(initial), np.where(cyclic, level[:, -1], 0), initial)
        self.cost -= float(read["storage_end_value"] @ (level[:, -1] - initial))
        kept = np.column_stack([initial, level[:, :-1]]) * (1 - read["storage_loss"]) ** read.level_hours
        added = (
            charge * read["storage_charge_efficiency"]
            - discharge / read["storage_discharge_efficiency"]
            + read["storage_inflow"]
            - spill
        )
        yield from read.above(
            "storage",
            np.abs(kept + added * read.level_hours - level),
            0,
            "the level (MWh) misses its balance",
            size=level,
        )
        yield from read.above(
            "storage",
            np.abs(level - read["storage_target"]),
            0,
            "the level (MWh) misses its target",
            size=level,
        )
        ends = np.outer(cyclic, np.arange(read.steps) == read.steps - 1)
        yield from read.above(
            "storage",
            ends * np.abs(level - initial[:, None]),
            0,
            "the last level (MWh) misses the first",
            size=level,
        )

        yield from self._reserve_of_stores(discharge - charge, level)

    def _reserve_of_stores(self, output: np.ndarray, level: np.ndarray) -> Iterator[Problem]:
        read, held = self.read, reserves_of(self.read.case, self.result, "storage_reserve_held", "storage")
        if not held.any():
            return
        self.cost += float((read["storage_reserve_cost"] * held * read.hours).sum())
        for at, name in enumerate(read.products):
            yield from read.within(
                "storage", f"the reserve '{name}' (MW)", held[:, at], 0, read["storage_reserve_max"][:, [at]]
            )
        is_down, energy = read.direction == "down", held * read["reserve_hours"][:, None]
        up, down = held[:, ~is_down].sum(axis=1), held[:, is_down].sum(axis=1)
        released, taken = energy[:, ~is_down].sum(axis=1), energy[:, is_down].sum(axis=1)
        for left, right, text in (
            (
                output + up,
                read["storage_discharge_max"],
                "output plus reserve (MW) is above storage_discharge_max",
            ),
            (
                down - output,
                read["storage_charge_max"],
                "charge plus reserve (MW) is above storage_charge_max",
            ),
            (
                released / read["storage_discharge_efficiency"],
                level - read["storage_level_min"],
                "its reserve lacks energy (MWh)",
            ),
            (
                taken * read["storage_charge_efficiency"],
                read["storage_capacity"] - level,
                "its reserve lacks room (MWh)",
            ),
        ):
            yield from read.above("storage", left, right, text, size=level)

    def _links(self) -> Iterator[Problem]:
        """Check the links. `link_flow` is net of `link_flow_back`, which only a lossy or costly link has."""
        read, flow = self.read, self["link_flow"]
        split = (read["link_flow_min"] < 0) & ((read["link_efficiency"] < 1) | (read["link_cost"] > 0))
        back = split * (self["link_flow_back"] if "link_flow_back" in self.result else (-flow).clip(0))
        for sent, start, end in ((flow + back, "link_from", "link_to"), (back, "link_to", "link_from")):
            arrives = read.by_zone(end, sent * read["link_efficiency"])
            self.give(arrives - read.by_zone(start, sent), read["link_cost"] * sent)
        of_port = read.case.indexes["link"].astype(str).get_indexer(read["port_link"])
        self.give(read.by_zone("port_zone", flow[of_port] * read["port_efficiency"]))
        least, most = read["link_flow_min"], read["link_capacity"]
        yield from read.within("link", "link_flow", flow, least, most)
        yield from read.within("link", "link_flow_back", back, 0, (-least).clip(0))
        yield from read.within("link", "link_flow", (flow + back) * split, 0, most.clip(0))

    def _lines(self) -> Iterator[Problem]:
        read, flow, price = self.read, self["line_flow"], self.read["line_overload_price"]
        overload = self["line_overload"] if "line_overload" in self.result else np.zeros(flow.shape)
        cost = np.nan_to_num(price) * overload
        self.give(read.by_zone("line_to", flow) - read.by_zone("line_from", flow), cost)
        yield from read.within("line", "line_overload", overload, 0, np.where(np.isnan(price), 0, np.inf))
        yield from line_faults(read, flow, overload, np.abs(self["power"]).max(initial=0))

    def _book(self) -> Iterator[Problem]:
        book = BookCheck(self.read, self.result)
        for name, sign in (("volume_sold", 1), ("volume_bought", -1)):
            self.give(sign * (traded := book.traded(sign)))
            yield from self.read.within("zone", name, self[name], traded, traded)
        self.cost += book.cost()
        yield from book.faults()

    def _regions(self) -> Iterator[Problem]:
        read, region = self.read, self.read["zone_region"]
        position = self["region_position"] * (region != "")[:, None]
        self.give(-position)
        together = np.abs((region[:, None] == region) @ position)
        yield from read.above(
            "zone",
            together,
            0,
            "its region's net positions (MW) miss a sum of 0",
            size=np.abs(position).max(),
        )
        if read.case.sizes.get("branch"):
            flow = (read["branch_ptdf"] * position).sum(axis=1)
            yield from read.above("branch", flow, read["branch_ram"], "the flow (MW) is above branch_ram")

    def _reserve(self) -> Iterator[Problem]:
        read, short = self.read, self["reserve_short"]
        self.cost += float(
            (np.fmin(read["requirement_penalty"], read["price_cap"]) * short * read.hours).sum()
        )
        case, result = read.case, self.result
        sellers = [("generator_zone", reserves_of(case, result))]
        if "storage_reserve_held" in result:
            sellers.append(("storage_zone", reserves_of(case, result, "storage_reserve_held", "storage")))
        in_zones = [
            sum(read.by_zone(zone, sold[:, at]) for zone, sold in sellers) + self.of_others[1 + at]
            for at in range(len(read.products))
        ]
        held = np.zeros(short.shape)
        for row, (word, listed) in enumerate(
            zip(read["requirement_reserve"], read["requirement_reserves"], strict=True)
        ):
            words = read.products if word in read.products else read.direction
            for at in np.flatnonzero(listed if listed.any() else np.array(words) == word):
                held[row] += read["requirement_zones"][row] @ in_zones[at]
        yield from read.above(
            "requirement", read["requirement_quantity"], held + short, "the reserve (MW) falls short"
        )
        yield from read.above("requirement", -short, 0, "reserve_short (MW) is below 0")

    def _constraints(self) -> Iterator[Problem]:
        check = ConstraintCheck(self.read, self.result)
        self.cost += check.cost()
        yield from check.faults()


CHECKED_TABLES = {
    "constraint": System._constraints,
    "bid": System._bids,
    "storage": System._storage,
    "link": System._links,
    "line": System._lines,
    "requirement": System._reserve,
    "tranche": System._book,
}
