"""The most power that a PyPSA store can take or give, since a case needs a number where PyPSA has none."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from chp.io.pypsa.components import Components, share_of
from chp.io.pypsa.links import further_ports


def of_stores(components: Components) -> np.ndarray:
    """Return the most MW that the rest of each store's bus can give or take, as one column.

    It is infinite if the bus has a line, a transformer or another store.
    """
    buses, power = map(np.concatenate, zip(*_at_buses(components), strict=True))
    store_bus = components.table("Store")["bus"]
    ends = [components.table(kind)[end] for kind in ("Line", "Transformer") for end in ("bus0", "bus1")]
    is_open = store_bus.duplicated(keep=False) | store_bus.isin(np.concatenate(ends))
    at_bus = pd.Series(power).groupby(buses).sum().reindex(store_bus, fill_value=0.0).to_numpy(float)
    return np.where(is_open, np.inf, at_bus)[:, None]


def of_network(components: Components) -> float:
    """Return an ample bound (MW) on any flow: ten times all finite sizes, scaled up for link losses."""
    power = np.concatenate([most for _, most in _at_buses(components)])
    efficiency = np.abs(np.concatenate([factor.ravel() for _, factor in _link_ends(components)]))
    spread = np.exp(np.abs(np.log(efficiency[efficiency > 0])).max(initial=0))
    return float(10 * power[np.isfinite(power)].sum() * spread)


def _at_buses(components: Components) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the buses and the most MW of the loads, generators, storage units and ends of links."""

    def most(kind: str, factor: np.ndarray) -> np.ndarray:
        low, high = (np.abs(components.series(kind, name)) for name in ("p_min_pu", "p_max_pu"))
        return share_of(components.size(kind), np.maximum(low, high) * np.abs(factor)).max(axis=1)

    load = np.abs(components.series("Load", "p_set") * components.series("Load", "sign"))
    yield components.labels("Load", "bus")[:, 0], load.max(axis=1)
    for kind in ("Generator", "StorageUnit"):
        yield components.labels(kind, "bus")[:, 0], most(kind, components.series(kind, "sign"))
    for buses, efficiency in _link_ends(components):
        yield buses, most("Link", efficiency)


def _link_ends(components: Components) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, for each port of the links, its buses and the MW there per MW at bus0."""
    yield components.labels("Link", "bus0")[:, 0], np.ones((len(components.names("Link")), 1))
    for number, suffix in [("1", ""), *((port, port) for port in further_ports(components))]:
        buses = components.table("Link")[f"bus{number}"].fillna("").to_numpy(object)
        yield buses, np.nan_to_num(components.series("Link", f"efficiency{suffix}"))
