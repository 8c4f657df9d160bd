"""Put a result into the tables of a PyPSA network, in PyPSA's own units and signs."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.errors import InputError
from chp.io.pypsa.components import NOMINAL, Components, listed
from chp.io.pypsa.generators import status_of
from chp.io.pypsa.global_constraints import zone_of_limit
from chp.io.pypsa.lines import Branches
from chp.io.pypsa.links import BACKWARDS, further_ports
from chp.io.pypsa.snapshots import steps_of
from chp.io.pypsa.storage import store_names, store_offset

_KINDS = ("prices", "schedule", "days")
_IMBALANCE_NOISE = 1e-6  # MW shed or spilled that is only a solver's rounding
_BALANCE_TOLERANCE = 1e-4  # as a share of what passes through a bus


def with_result(components: Components, prices: xr.Dataset, schedule: xr.Dataset) -> tuple[Any, list[str]]:
    """Return a copy of the network with the results, and warnings of what its tables cannot show."""
    for result in (prices, schedule):
        _check(result)
    writer = _Writer(components)
    writer.write_prices(prices)
    for write in (writer.generators, writer.storage_units, writer.stores, writer.links, writer.branches):
        write(schedule)
    writer.loads_and_buses()
    writer.network._objective = schedule.attrs.get("cost", schedule.attrs.get("upper_bound", np.nan))
    writer.network._objective_constant = 0.0
    notes = [*_statuses(prices, schedule), *_imbalances(schedule), *writer.unexplained_imbalances(schedule)]
    return writer.network, notes


def _check(result: object) -> None:
    if not isinstance(result, xr.Dataset) or str(result.attrs.get("chp_kind")) not in _KINDS:
        raise InputError("to_pypsa takes one result of chp.price, chp.commit or chp.price_days")
    for name in ("shed", "spilled"):
        if name not in result or set(result[name].dims) != {"zone", "time"}:
            raise InputError(f"to_pypsa takes one whole result, and this has no {name} over zone and time")


def _statuses(prices: xr.Dataset, schedule: xr.Dataset) -> Iterator[str]:
    results = {"result": prices} if schedule is prices else {"result": prices, "schedule": schedule}
    for name, result in results.items():
        if (status := result.attrs.get("status")) not in ("optimal", "given"):
            yield f"the {name}'s status is {status}, not optimal, and the network's tables cannot say so"


def _imbalances(result: xr.Dataset) -> Iterator[str]:
    for name, what in (("shed", "sheds load"), ("spilled", "spills power")):
        most = result[name].max("time").to_series()
        if len(buses := most.index[most > _IMBALANCE_NOISE]):
            yield (
                f"{listed('Bus', buses)}: the result {what} there, up to {most.max():g} MW. "
                "PyPSA has no table for that, so the network does not balance"
            )


class _Writer:
    """Fills a copy of the network. Arrays are by (member, snapshot), with NaN where a result lacks a step."""

    def __init__(self, components: Components) -> None:
        self.components, self.time = components, steps_of(components)[0]
        # A solver's model cannot be copied, and would be that of other results.
        solved = components.network._model
        self.network = copy.deepcopy(components.network, {id(solved): None})
        self.network._linearized_uc = 0
        self.network.calculate_dependent_values()  # as a solve does, to give each component a carrier
        self._clear()

    def _clear(self) -> None:
        for component in self.network.components:
            status = component.defaults.status
            # A solve with losses adds a table that PyPSA does not list.
            outputs = status.index[status.str.startswith("Output")].union(["loss"])
            for name in outputs.intersection(list(component.dynamic)):
                component.dynamic[name] = component.dynamic[name].iloc[:, :0]
        for kind, nominal in NOMINAL.items():
            static = self.network.components[kind].static
            static[f"{nominal}_opt"] = static[f"{nominal}_opt"].where(
                static[f"{nominal}_extendable"], static[nominal]
            )
        self.network.components["GlobalConstraint"].static["mu"] = 0.0

    def _taken(
        self, result: xr.Dataset, name: str, members: np.ndarray, *, optional: bool = False
    ) -> np.ndarray:
        """Return a result's variable for these members. With `optional`, one that the result lacks has 0."""
        if not len(members) or (optional and name not in result):
            return np.zeros((len(members), len(self.time)))
        if name in result and (result[name].ndim != 2 or "time" not in result[name].dims):
            raise InputError(f"to_pypsa takes one whole result, but {name} is over {result[name].dims}")
        table = pd.DataFrame(result[name].transpose(..., "time").to_pandas() if name in result else None)
        if not optional and len(absent := members[~np.isin(members, table.index)]):
            raise InputError(f"the result is of another network: it has no {listed(f'{name} of', absent)}")
        if not table.columns.isin(self.time).all():
            raise InputError("the result's steps are not snapshots of this network; was its case resampled?")
        return table.reindex(members, fill_value=0.0).reindex(columns=self.time).to_numpy(float)

    def _put(self, kind: str, **tables: np.ndarray) -> None:
        """Write time series of the active members into the network. Inactive members get 0."""
        component = self.network.components[kind]
        if not len(component.static):
            return
        for name, values in tables.items():
            table = pd.DataFrame(values.T + 0.0, self.components.snapshots, self.components.table(kind).index)
            component.dynamic[name] = table.reindex(columns=component.static.index, fill_value=0.0)

    def write_prices(self, result: xr.Dataset) -> None:
        if "energy_price" not in result:
            return
        self._put("Bus", marginal_price=self._taken(result, "energy_price", self.components.names("Bus")))
        # Allowances are counted with the store weightings, but priced with the objective weightings.
        hours = self.components.weights("objective") / self.components.weights("stores")
        zones = [zone_of_limit(self.components, name) for name in self.components.names("GlobalConstraint")]
        price = self._taken(result, "energy_price", np.array(zones, object), optional=True)
        self.network.components["GlobalConstraint"].static["mu"] = 0 - np.nanmean(price * hours, axis=1)

    def generators(self, result: xr.Dataset) -> None:
        components, names = self.components, self.components.names("Generator")
        self._put("Generator", p=self._taken(result, "power", names) / components.series("Generator", "sign"))
        self._put("Generator", **status_of(components, self._taken(result, "commitment", names)))

    def _storage(self, result: xr.Dataset, kind: str, names: np.ndarray) -> list[np.ndarray]:
        sign = self.components.series(kind, "sign")
        return [
            self._taken(result, f"storage_{name}", names) / sign
            for name in ("charge", "discharge", "level", "spill")
        ]

    def storage_units(self, result: xr.Dataset) -> None:
        charge, discharge, level, spill = self._storage(
            result, "StorageUnit", self.components.names("StorageUnit")
        )
        self._put(
            "StorageUnit",
            p=discharge - charge,
            p_store=charge,
            p_dispatch=discharge,
            state_of_charge=level,
            spill=spill,
        )

    def stores(self, result: xr.Dataset) -> None:
        charge, discharge, level, _ = self._storage(result, "Store", store_names(self.components))
        self._put(
            "Store",
            p=discharge - charge,
            e=level - store_offset(self.components) / self.components.series("Store", "sign"),
        )

    def links(self, result: xr.Dataset) -> None:
        components, names = self.components, self.components.names("Link")
        efficiency = components.series("Link", "efficiency")
        backwards = self._taken(result, "link_flow", names + BACKWARDS, optional=True)
        delivers = (efficiency > 0).all(axis=1, keepdims=True)
        flow = self._taken(result, "link_flow", names) - backwards / np.where(delivers, efficiency, 1)
        self._put("Link", p=flow, p0=flow, p1=-efficiency * flow)
        for number in further_ports(components):
            used = components.labels("Link", f"bus{number}") != ""
            self._put(
                "Link",
                **{f"p{number}": -np.where(used, components.series("Link", f"efficiency{number}"), 0) * flow},
            )

    def branches(self, result: xr.Dataset) -> None:
        branches = Branches(self.components)
        names, kinds = branches.names(), branches.table["kind"].to_numpy(object)
        flow = self._taken(result, "line_flow", names, optional=True)
        flow = flow + self._taken(
            result, "link_flow", kinds + " " + branches.table.index.to_numpy(object), optional=True
        )
        for kind in ("Line", "Transformer"):
            self._put(kind, p0=flow[kinds == kind], p1=-flow[kinds == kind])

    def loads_and_buses(self) -> None:
        """Write the loads' and buses' `p`. As in PyPSA, that of a bus leaves out lines and transformers."""
        components = self.components
        self._put("Load", p=components.series("Load", "p_set") + np.zeros(len(self.time)))
        buses = components.table("Bus").index
        net = np.zeros((len(buses), len(self.time)))
        ends = [(kind, "bus", "p") for kind in ("Generator", "Load", "StorageUnit", "Store")]
        ends += [("Link", f"bus{number}", f"p{number}") for number in ("0", "1", *further_ports(components))]
        for kind, port, name in ends:
            if len(table := components.table(kind)):
                sign = -1 if kind == "Link" else components.series(kind, "sign")
                power = sign * self.network.components[kind].dynamic[name][table.index].to_numpy().T
                at = buses.get_indexer(table[port])
                np.add.at(net, at[at >= 0], power[at >= 0])
        self._put("Bus", p=net)

    def unexplained_imbalances(self, result: xr.Dataset) -> Iterator[str]:
        """Warn of buses at which the result trades with something that the network lacks, such as a bid."""
        buses = self.components.table("Bus").index
        net = self.network.components["Bus"].dynamic["p"][buses].to_numpy().T.copy()
        turnover = 1 + np.abs(net)
        for kind in ("Line", "Transformer"):
            table, flows = self.components.table(kind), self.network.components[kind].dynamic
            for end in ("0", "1"):
                flow, at = (
                    flows[f"p{end}"][table.index].to_numpy(float).T,
                    buses.get_indexer(table[f"bus{end}"]),
                )
                np.subtract.at(net, at, flow)
                np.add.at(turnover, at, np.abs(flow))
        shed, spilled = (self._taken(result, name, buses.to_numpy(object)) for name in ("shed", "spilled"))
        unexplained = np.abs(net + shed - spilled) > _BALANCE_TOLERANCE * turnover
        if unexplained.any():
            yield (
                f"{listed('Bus', buses[unexplained.any(axis=1)])}: the result does not balance there in "
                "PyPSA's tables, so its case has demand or members that this network lacks"
            )
