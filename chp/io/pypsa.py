"""PyPSA networks. What would change the answer and has no place in a case is refused by name."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.schema import FIELDS
from chp.case.validate import validate
from chp.errors import InputError, Problem, optional
from chp.io.netcdf import LOCK

_ABSENT = {
    "Store": "use a StorageUnit",
    "Process": "use a Link",
    "GlobalConstraint": "write it as a UnitConstraint",
}
_INVESTMENT = "capacity expansion is an investment problem, not a market to price; fix the capacities first"
_RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")
_COMMON = ("p_nom_extendable", "p_set", "marginal_cost_quadratic")
# Attributes that must stay at PyPSA's default.
_UNSUPPORTED = {
    "Generator": (*_COMMON, "sign", "maintainable", "e_sum_min", "e_sum_max"),
    "StorageUnit": (*_COMMON, "sign", "p_dispatch_set", "p_store_set", "marginal_cost_storage"),
    "Link": (*_COMMON, *_RAMPS, "committable", "maintainable", "delay"),
    "Line": ("s_nom_extendable", "v_ang_min", "v_ang_max"),
    "Transformer": (
        "s_nom_extendable",
        "v_ang_min",
        "v_ang_max",
        "phase_shift",
        "phase_shift_min",
        "phase_shift_max",
    ),
}


def is_network_file(data: xr.Dataset) -> bool:
    return "buses_i" in data.dims or "network_pypsa_version" in data.attrs


def is_network(source: object) -> bool:
    return any(kind.__module__.partition(".")[0] == "pypsa" for kind in type(source).__mro__)


@contextmanager
def _quietly() -> Iterator[Any]:
    pypsa, log = optional("pypsa", "pypsa"), logging.getLogger("pypsa")
    level, handlers = log.level, logging.root.handlers[:]
    log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield pypsa
    finally:
        log.setLevel(level)
        logging.root.handlers[:] = handlers


def read(source: Any) -> xr.Dataset:
    """A case from a `pypsa.Network`, which is left as it is, or from the path of one."""
    where = source if isinstance(source, Path) else ""
    with _quietly() as pypsa:
        try:
            with LOCK:
                network = pypsa.Network(source) if where else source
        except Exception as error:  # PyPSA reports a damaged file as almost any type
            raise InputError(f"PyPSA cannot read it: {error}", where) from error
        if network.has_periods or network.has_scenarios:
            raise InputError(
                "networks with investment periods or scenarios are not supported; select one", where
            )
        reader = _Reader(network)
        if problems := list(reader.unsupported()):
            raise InputError(problems, where)
        return validate(reader.case(pypsa), where)


def _refused(component: str, what: str, names: pd.Index, why: str = "") -> Iterator[Problem]:
    if len(names):
        shown = ", ".join(f"'{name}'" for name in names[:5]) + (
            f" and {len(names) - 5} more" if len(names) > 5 else ""
        )
        yield Problem(f"{component} {shown}: {what} is not supported" + (f" ({why})" if why else ""))


class _Reader:
    def __init__(self, network: Any) -> None:
        self.network, self.time = network, network.snapshots.rename("time")
        spacing: Any = np.unique(np.diff(self.time)) if isinstance(self.time, pd.DatetimeIndex) else []
        self.step = abs(spacing[0] / np.timedelta64(1, "h")) if len(spacing) == 1 else 1.0

    def table(self, component: str) -> pd.DataFrame:
        static = self.network.components[component].static
        return static[static["active"]] if "active" in static else static

    def series(self, component: str, attribute: str) -> np.ndarray:
        """An attribute as (member, time), with one column if it never changes."""
        static = self.table(component)
        values = static[attribute].to_numpy(float)[:, None]
        dynamic = self.network.components[component].dynamic.get(attribute)
        if dynamic is not None and len(changing := dynamic.columns.intersection(static.index)):
            values = values.repeat(len(self.time), axis=1)
            values[static.index.get_indexer(changing)] = dynamic[changing].to_numpy(float).T
        return values

    def unsupported(self) -> Iterator[Problem]:
        components = self.network.components
        for component, advice in _ABSENT.items():
            yield from _refused(component, "this component", self.table(component).index, advice)
        for component, attributes in _UNSUPPORTED.items():
            table = self.table(component)
            for attribute in (each for each in attributes if each in table):
                given, default = (
                    self.series(component, attribute),
                    float(components[component].defaults.default[attribute]),
                )
                changed = ((given != default) & ~np.isnan(given)).any(axis=1)
                yield from _refused(
                    component, attribute, table.index[changed], _INVESTMENT * attribute.endswith("extendable")
                )
            for attribute, curves in getattr(components[component], "piecewise", {}).items():
                if attribute != "capital_cost" and not curves.empty:
                    yield from _refused(
                        component,
                        f"a piecewise {attribute}",
                        table.index.intersection(curves.columns.unique(0)),
                    )
        links, generators = self.table("Link"), self.table("Generator")
        for port in links.filter(regex=r"^bus([2-9]|\d\d)$"):
            yield from _refused("Link", port, links.index[links[port].fillna("") != ""])
        committable = generators["committable"].to_numpy(bool)
        yield from _refused(
            "Generator",
            "p_nom_mod with committable",
            generators.index[committable & (generators["p_nom_mod"] > 0)],
        )
        for attribute in _RAMPS:
            varies = np.ptp(np.nan_to_num(self.series("Generator", attribute), nan=1), axis=1) > 0
            yield from _refused(
                "Generator", f"a {attribute} that changes over time", generators.index[varies]
            )
        low, high = (self.series("Generator", name) for name in ("p_min_pu", "p_max_pu"))
        idles = committable & ((high == 0) & (low == 0)).any(axis=1) & (generators["p_nom"] > 0)
        why = (
            "PyPSA lets it stay on there, and here that is an outage; give it a p_min_pu above 0 to mean one"
        )
        yield from _refused(
            "Generator", "committable with p_min_pu = p_max_pu = 0", generators.index[idles], why
        )

    def case(self, pypsa: Any) -> xr.Dataset:
        buses, loads, weights = self.table("Bus").index, self.table("Load"), self.network.snapshot_weightings
        at = buses.get_indexer(loads["bus"])
        if (at < 0).any():
            raise InputError(f"Load '{loads.index[at < 0][0]}': unknown bus '{loads['bus'][at < 0].iloc[0]}'")
        demand = np.zeros((len(buses), len(self.time)))
        np.add.at(demand, at, -self.series("Load", "sign") * self.series("Load", "p_set"))
        fields: dict[str, Any] = {"demand": demand}
        coords = {"zone": buses.to_numpy(object), "time": self.time}
        for dim, (names, own) in {
            "generator": self._generators(),
            "storage": self._storage(),
            "link": self._links(),
            "line": self._lines(pypsa),
        }.items():
            if len(names):
                coords[dim], fields = np.asarray(names, object), fields | own
        variables = {}
        for name, values in fields.items():
            values = np.asarray(values)
            values = (
                values[:, 0]
                if values.ndim == 2 and (values.shape[1] == 1 or "time" not in FIELDS[name].dims)
                else values
            )
            variables[name] = (FIELDS[name].dims[: values.ndim], values)
        # PyPSA has no cap, and its networks often shed load through a very dear generator.
        costs = ("marginal_cost", "link_cost", "storage_discharge_cost", "storage_spill_cost")
        dearest = sum(np.abs(fields.get(name, 0.0)).max() for name in costs)
        cap = max(FIELDS["price_cap"].default, 2 * dearest)
        settings = {
            "step_hours": self.step,
            "weight": ("time", weights["objective"].to_numpy(float)),
            "level_weight": ("time", weights["stores"].to_numpy(float)),
            "price_cap": cap,
            "price_floor": -cap,
        }
        return xr.Dataset(
            variables | settings, coords, {"name": self.network.name} if self.network.name else {}
        )

    def _generators(self) -> tuple[pd.Index, dict[str, Any]]:
        table = self.table("Generator")

        def get(attribute: str) -> np.ndarray:
            return self.series("Generator", attribute)

        size, on_off = get("p_nom"), get("committable") > 0
        low, high = size * get("p_min_pu"), size * get("p_max_pu")
        up, down, start, stop = (get(attribute)[:, :1] for attribute in _RAMPS)
        # PyPSA writes a ramp row if either of its two limits is set, with 1 for the other.
        has_up, has_down = ~np.isnan(np.fmin(up, start)), ~np.isnan(np.fmin(down, stop))
        up, down, start, stop = (size * np.nan_to_num(each, nan=1) for each in (up, down, start, stop))
        hours_on, hours_off = get("up_time_before") * self.step, get("down_time_before") * self.step
        was_on = (hours_off == 0) & (hours_on > 0)
        return table.index, {
            "generator_zone": table["bus"].to_numpy(object),
            "technology": table["carrier"].to_numpy(object),
            "committable": on_off,
            "power_min": low,
            "power_max": np.where(on_off & (high < low), 0.0, high),
            "marginal_cost": get("marginal_cost"),
            "no_load_cost": on_off * get("stand_by_cost"),
            "startup_cost": on_off * get("start_up_cost"),
            "shutdown_cost": on_off * get("shut_down_cost"),
            "min_up_time": on_off * get("min_up_time") * self.step,
            "min_down_time": on_off * get("min_down_time") * self.step,
            "ramp_up": np.where(has_up, up / self.step, np.inf),
            "ramp_down": np.where(has_down, down / self.step, np.inf),
            "startup_limit": np.where(has_up & on_off, start, np.inf),
            "shutdown_limit": np.where(has_down & on_off, stop, np.inf),
            # Its ramp-up row also holds at a stop, and its ramp-down row at a start.
            "shutdown_power_min": (has_up & on_off) * (start - up).clip(0),
            "startup_power_min": (has_down & on_off) * (stop - down).clip(0),
            "initial_on": was_on,
            "initial_hours": np.where(was_on, hours_on, np.where(hours_off > 0, hours_off, np.inf)),
            "initial_power": np.where(was_on | ~on_off, get("p_init"), 0.0),
        }

    def _storage(self) -> tuple[pd.Index, dict[str, Any]]:
        table = self.table("StorageUnit")

        def get(attribute: str) -> np.ndarray:
            return self.series("StorageUnit", attribute)

        size, cyclic, loss = get("p_nom"), get("cyclic_state_of_charge") > 0, get("standing_loss")
        return table.index, {
            "storage_zone": table["bus"].to_numpy(object),
            "storage_capacity": size * get("max_hours"),
            "storage_charge_max": -size * get("p_min_pu"),
            "storage_discharge_max": size * get("p_max_pu"),
            "storage_charge_efficiency": get("efficiency_store"),
            "storage_discharge_efficiency": get("efficiency_dispatch"),
            "storage_discharge_cost": get("marginal_cost"),
            "storage_inflow": get("inflow"),
            "storage_spill_cost": get("spill_cost"),
            # PyPSA takes no loss from the initial level.
            "storage_loss": loss * (cyclic | (np.arange(len(self.time)) > 0)) if loss.any() else loss,
            "storage_initial_level": np.where(cyclic, np.nan, get("state_of_charge_initial")),
            "storage_target": get("state_of_charge_set"),
            "storage_cyclic": cyclic,
        }

    def _links(self) -> tuple[pd.Index, dict[str, Any]]:
        table, size = self.table("Link"), self.series("Link", "p_nom")
        shares = (self.series("Link", name) for name in ("p_max_pu", "p_min_pu"))
        most, least = (np.where(share == 0, 0.0, size) * share for share in shares)
        return table.index, {
            "link_from": table["bus0"].to_numpy(object),
            "link_to": table["bus1"].to_numpy(object),
            "link_capacity": most,
            "link_flow_min": least,
            "link_efficiency": self.series("Link", "efficiency"),
            "link_cost": self.series("Link", "marginal_cost"),
        }

    def _lines(self, pypsa: Any) -> tuple[pd.Index, dict[str, Any]]:
        """Lines and transformers. PyPSA writes their per-unit values in, so it gets a copy."""
        copy = pypsa.Network(ignore_standard_types=True)
        for component in ("Bus", "LineType", "TransformerType", "Line", "Transformer"):
            table = self.table(component)
            inputs = [
                name
                for name, status in copy.components[component].defaults.status.items()
                if status.startswith("Input")
            ]
            if len(table):
                copy.add(component, table.index, **table[table.columns.intersection(inputs)], overwrite=True)
        copy.calculate_dependent_values()
        kinds = [each for each in ("Line", "Transformer") if len(self.table(each))]
        if not kinds:
            return pd.Index([]), {}
        table = pd.concat([copy.components[kind].static.assign(kind=kind) for kind in kinds])
        share = np.vstack(
            [
                np.broadcast_to(self.series(kind, "s_max_pu"), (len(self.table(kind)), len(self.time)))
                for kind in kinds
            ]
        )
        share = share[:, :1] if (share == share[:, :1]).all() else share
        direct = table["bus0"].map(self.table("Bus")["carrier"]).to_numpy() != "AC"
        return table.index.where(
            ~table.index.duplicated(keep=False),
            table["kind"].to_numpy(object) + " " + table.index.to_numpy(object),
        ), {
            "line_from": table["bus0"].to_numpy(object),
            "line_to": table["bus1"].to_numpy(object),
            "line_reactance": np.where(direct, table["r_pu_eff"], table["x_pu_eff"]),
            "line_capacity": table["s_nom"].to_numpy(float)[:, None] * share,
        }
