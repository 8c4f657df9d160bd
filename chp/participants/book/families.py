"""How the orders of a book depend on each other: parents and children, and groups.

A *family* is all the orders that links and groups tie together. It is one participant.
"""

from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from chp.case import arrays
from chp.case.graph import islands
from chp.case.parents import Parents
from chp.model.algebra import membership
from chp.solver.highs import LiveModel
from chp.solver.program import Program


class Families:
    """Arrays run over the orders. `number` is an order's family, whose name is in `names`.

    The orders of a group have the same `choice`, and any other has its own. A group is exclusive, unless its
    blocks are `sharing`: then their shares add up to at most 1.
    """

    def __init__(self, case: xr.Dataset) -> None:
        orders, self.links = arrays.labels(case, "order"), Parents.of(case)
        self.group, self.sharing = (
            arrays.values(case, "order_group"),
            arrays.values(case, "order_group_shares"),
        )
        position = np.arange(len(orders))
        self.choice = pd.factorize(np.where(self.group == "", position, -1 - pd.factorize(self.group)[0]))[0]
        self.by_choice = membership(self.choice, self.choice.max(initial=-1) + 1)
        self.in_group = self.sum_over_group(np.ones(len(position))) > 1
        by_name = pd.Series(self.choice).iloc[np.argsort(orders.astype(str))]
        self._place_in_group = by_name.groupby(by_name).cumcount().sort_index().to_numpy()
        of_choice = islands(self.choice[self.links.child], self.choice[self.links.parent], len(position))
        self.number = pd.factorize(of_choice[self.choice])[0]
        roots = np.flatnonzero(self.links.counts() == 0)
        heads = roots[np.unique(self.number[roots], return_index=True)[1]]
        self.names = [self.group[head] or str(orders[head]) for head in heads]

    def sum_over_group(self, values: np.ndarray) -> np.ndarray:
        """Return, for each order, the sum over its group, or its own value if it has none."""
        return np.bincount(self.choice, values)[self.choice]

    def sum_over_family(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.number, values)[self.number]

    def parents_of(self, order: int) -> np.ndarray:
        return self.links.parent[self.links.child == order]

    def with_ancestors(self, chosen: np.ndarray) -> np.ndarray:
        return self.links.with_ancestors(np.flatnonzero(chosen))

    def with_descendants(self, values: np.ndarray) -> np.ndarray:
        """Return the sum over each order and all that are linked below it."""
        return self._descendants @ values

    def subtree(self, order: int) -> np.ndarray:
        """Return which orders are this one, or linked below it."""
        return self._descendants[[order]].toarray()[0] > 0

    @cached_property
    def _descendants(self) -> sp.csr_array:
        count = len(self.choice)
        children = membership(self.links.parent, count) @ membership(self.links.child, count).T
        reached = generation = sp.eye_array(count, format="csr")
        while (generation := (generation @ children).sign()).nnz:
            reached = reached + generation
        return sp.csr_array(reached.sign())

    def link_rows(self) -> sp.csr_array:
        """Return the rows "child's share - parent's share", which may not be above 0.

        Children in one group have one row for their sum, since at most one of them is accepted. That keeps
        the hull exact.
        """
        choice, parent = np.unique([self.choice[self.links.child], self.links.parent], axis=1)
        return sp.csr_array(self.by_choice[choice] - membership(parent, len(self.choice)).T)

    def group_rows(self, which: np.ndarray) -> sp.csr_array:
        """Return a row that sums over each group of several orders, if `which` marks any of them."""
        return self.by_choice[np.unique(self.choice[which & self.in_group])]

    def best_choice(self, profit: np.ndarray) -> np.ndarray:
        """Return the orders that maximise each family's profit, given each order's `profit` if accepted.

        The corners of the LP over links and groups are whole, so the simplex finds the best set.
        """
        taken, is_tied = profit > 0, self.sum_over_family(np.ones(len(profit))) > 1
        if not (taken & is_tied).any():
            return taken
        largest = np.zeros(len(self.names))
        np.maximum.at(largest, self.number, np.abs(profit))
        scaled = np.divide(profit, largest[self.number], out=0.0 * profit, where=profit != 0)
        links, groups = self.link_rows(), self.group_rows(self.in_group)
        most = np.append(np.zeros(links.shape[0]), np.ones(groups.shape[0]))
        program = Program(
            # The solver's tolerance is then rounding in each family's profits, and ties go by name.
            cost=-1e4 * scaled + 1e-8 * self._place_in_group,
            lower=np.zeros(len(profit)),
            upper=np.ones(len(profit)),
            integer=np.zeros(len(profit), bool),
            matrix=sp.vstack([links, groups], format="csr"),
            row_lower=np.full(len(most), -np.inf),
            row_upper=most,
        )
        solution = (
            LiveModel(program, dual_feasibility_tolerance=1e-10).solve().require("a family's best choice")
        )
        return self.with_ancestors(taken & (solution.x > 0.5))

    def uncovered(self, profit: np.ndarray, rounding: np.ndarray) -> np.ndarray:
        """Return which orders make a loss that those linked below them do not cover.

        A child of several parents can spend its profit only once.
        """
        alone = self.with_descendants(profit) < -rounding
        has_common_child = self.with_descendants(1.0 * (self.links.counts() > 1)) > 0
        if not has_common_child.any():
            return alone
        return alone | (has_common_child & (profit < -rounding) & ~self.best_choice(profit + rounding))
