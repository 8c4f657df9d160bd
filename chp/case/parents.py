"""The parents of linked blocks. `order_parent` holds one name, or several with semicolons between them."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np
import xarray as xr

SEPARATOR = ";"


class Parents(NamedTuple):
    """One entry for each link: the child's position, and its parent's name and position (-1 if unknown)."""

    child: np.ndarray
    parent: np.ndarray
    name: list[str]
    orders: int

    @staticmethod
    def of(case: xr.Dataset) -> "Parents":
        given = case["order_parent"].values if "order_parent" in case.variables else ()
        known = {str(label): at for at, label in enumerate(case.indexes.get("order", ()))}
        links = [(at, name) for at, cell in enumerate(given) for name in _names_in(str(cell), known)]
        child, names = np.array([at for at, _ in links], int), [name for _, name in links]
        return Parents(child, np.array([known.get(name, -1) for name in names], int), names, len(known))

    def counts(self) -> np.ndarray:
        """Return how many parents each order has."""
        return np.bincount(self.child, minlength=self.orders)

    def any_by_child(self, of_links: np.ndarray) -> np.ndarray:
        """Return, for each order, whether something holds for any of the links to its parents."""
        return np.bincount(self.child, of_links, self.orders) > 0

    def with_ancestors(self, orders: np.ndarray) -> np.ndarray:
        """Return a mask of the orders at these positions and all their ancestors. -1 is ignored."""
        reached = np.zeros(self.orders, bool)
        while len(orders := orders[orders >= 0]):
            reached[orders] = True
            orders = self.parent[reached[self.child] & ~reached[self.parent]]
        return reached

    def cycles(self) -> Iterator[list[int]]:
        """Yield each cycle, from a child through its parents and back, starting at its first order."""
        above: dict[int, set[int]] = {}
        for child, parent in zip(self.child.tolist(), self.parent.tolist(), strict=True):
            above.setdefault(child, set()).add(parent)
        while True:
            try:
                TopologicalSorter(above).prepare()
                return
            except CycleError as error:
                cycle = error.args[1][:0:-1]
            first = cycle.index(min(cycle))
            yield [*cycle[first:], *cycle[: first + 1]]
            del above[cycle[first]]


def _names_in(cell: str, known: dict[str, int]) -> list[str]:
    """Split a cell into parents' names, unless it is itself an order's name with a semicolon."""
    if cell in known or SEPARATOR not in cell:
        return [cell] if cell else []
    return list(dict.fromkeys(name.strip() for name in cell.split(SEPARATOR) if name.strip()))
