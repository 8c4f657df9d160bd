"""The active components of a PyPSA network as plain arrays, and the form in which they join a case."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chp.case.decimals import widened
from chp.case.schema import FIELDS
from chp.errors import InputError, Problem, first_few

RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")
NOMINAL = dict.fromkeys(("Generator", "StorageUnit", "Link"), "p_nom") | {
    "Line": "s_nom",
    "Transformer": "s_nom",
    "Store": "e_nom",
}


class Table(NamedTuple):
    """Members of a case. Each field is (member, time), with one column if it never changes."""

    names: np.ndarray
    fields: dict[str, np.ndarray]

    def take(self, which: np.ndarray) -> "Table":
        return Table(self.names[which], {name: values[which] for name, values in self.fields.items()})


class Components:
    """A view of a network, which is never changed. `notes` collects what the user is to be told."""

    def __init__(self, network: Any, pypsa: Any) -> None:
        if network.has_periods or network.has_scenarios:
            raise InputError("networks with investment periods or scenarios are not supported; select one")
        if network.components["Bus"].static.empty or not len(network.snapshots):
            raise InputError("the network needs at least one Bus and one snapshot")
        self.network, self.pypsa = network, pypsa
        self.snapshots: pd.Index = network.snapshots
        self.notes: list[str] = []
        self._active: dict[str, pd.DataFrame] = {}

    def table(self, component: str) -> pd.DataFrame:
        """The static attributes of the active members."""
        if component not in self._active:
            static = self.network.components[component].static
            self._active[component] = static[static["active"]] if "active" in static else static
        return self._active[component]

    def names(self, component: str) -> np.ndarray:
        return self.table(component).index.to_numpy(object)

    def labels(self, component: str, attribute: str) -> np.ndarray:
        """A text attribute, as one column."""
        return self.table(component)[attribute].to_numpy(object)[:, None]

    def default(self, component: str, attribute: str) -> float:
        return float(self.network.components[component].defaults.default[attribute])

    def series(self, component: str, attribute: str, static: pd.DataFrame | None = None) -> np.ndarray:
        """A numeric attribute as (member, time), with one column if no member has a series for it."""
        static = self.table(component) if static is None else static
        values = widened(static[attribute].to_numpy())[:, None]
        dynamic = self.network.components[component].dynamic.get(attribute)
        if dynamic is not None and len(changing := dynamic.columns.intersection(static.index)):
            aligned = self._by_snapshot(component, attribute, dynamic[changing])
            values = values.repeat(len(self.snapshots), axis=1)
            values[static.index.get_indexer(changing)] = widened(aligned.to_numpy()).T
        return values

    def size(self, component: str, static: pd.DataFrame | None = None) -> np.ndarray:
        """Return each member's nominal capacity: the optimised one if it is extendable."""
        nominal, table = NOMINAL[component], self.table(component)
        built, given = self.series(component, f"{nominal}_opt"), self.series(component, nominal, static)
        return np.where(table[f"{nominal}_extendable"].to_numpy(bool)[:, None], built.clip(0), given)

    def extendable(self, component: str) -> pd.Index:
        table = self.table(component)
        return table.index[table[f"{NOMINAL[component]}_extendable"].to_numpy(bool)]

    @property
    def is_solved(self) -> bool:
        """Whether the network was optimised. Old files may have optimal capacities but no objective."""
        built = (
            self.table(kind).loc[self.extendable(kind), f"{name}_opt"].any() for kind, name in NOMINAL.items()
        )
        return bool(self.network.is_solved or any(built))

    def _by_snapshot(self, component: str, attribute: str, frame: pd.DataFrame) -> pd.DataFrame:
        """Put a series in the order of the snapshots. Like PyPSA, match its rows to them by label."""
        if frame.index.equals(self.snapshots):
            return frame
        subject = f"{listed(component, frame.columns)}: the series of {attribute}"
        if not frame.index.is_unique:
            raise InputError(f"{subject} has snapshot {frame.index[frame.index.duplicated()][0]} twice")
        missing = self.snapshots[~self.snapshots.isin(frame.index)]
        if len(missing) and not np.isnan(self.default(component, attribute)):
            raise InputError(f"{subject} has no value for snapshot {missing[0]}")
        return frame.reindex(self.snapshots)

    def weights(self, kind: str) -> np.ndarray:
        if kind not in self.network.snapshot_weightings:
            raise InputError(f"the snapshots have weightings, but not the column '{kind}' (h)")
        return widened(self.network.snapshot_weightings[kind].to_numpy())

    def note(self, component: str, names: Any, text: str) -> None:
        """Record a warning about these members, if there are any."""
        if len(names):
            self.notes.append(f"{listed(component, names)}: {text}")


def listed(component: str, names: Any) -> str:
    return f"{component} " + first_few((f"'{name}'" for name in names), 5)


def refused(component: str, what: str, names: Any, why: str = "") -> Iterator[Problem]:
    """Yield a problem saying that `what` is not supported in these members, if there are any."""
    if len(names):
        yield Problem(f"{listed(component, names)}: {what} is not supported" + (f" ({why})" if why else ""))


def share_of(size: np.ndarray, per_unit: np.ndarray) -> np.ndarray:
    """Multiply a nominal size by a per-unit value. As in PyPSA, 0 times an infinite size is 0."""
    return np.where(per_unit == 0, 0.0, size) * per_unit


def stacked(arrays: list[np.ndarray]) -> np.ndarray:
    """Stack (member, time) arrays by member, repeating single columns over time as needed."""
    steps = max(array.shape[1] for array in arrays)
    return np.vstack([np.broadcast_to(array, (len(array), steps)) for array in arrays])


def joined(tables: list[Table]) -> Table:
    """Concatenate the members of several tables. A field that one table lacks gets its default there."""
    names = dict.fromkeys(name for table in tables for name in table.fields)
    tables = [table for table in tables if len(table.names)] or tables[:1]

    def field(table: Table, name: str) -> np.ndarray:
        return table.fields.get(name, np.full((len(table.names), 1), FIELDS[name].default))

    fields = {name: stacked([field(table, name) for table in tables]) for name in names}
    return Table(np.concatenate([table.names for table in tables]), fields)
