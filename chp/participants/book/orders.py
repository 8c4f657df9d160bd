"""The blocks and complex orders of a book.

Each row is written so that all its terms shrink with the order's acceptance. Relaxing that to [0, 1] then
gives the exact convex hull of a block, a complex order, a group and linked blocks (Madani, Ruiz, Siddiqui
and Van Vyve, 2018). So orders need no oracle, and join the master through the dual of these rows.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
from linopy import Model

from chp.model.algebra import matrix_times, membership, over
from chp.model.dualising import Dual, PriceVariables, derived_dual
from chp.model.participant import Primal, Solved, Standalone
from chp.model.priced_rows import ENERGY
from chp.participants.book.book import Book
from chp.solver.highs import LiveModel
from chp.solver.program import Program

ACCEPTED = "order_accepted"
# The part of a sharing group that is kept for its blocks' minimum ratios. Only the European rule keeps any.
RESERVED = "group_share_reserved"


class Orders:
    """The variables are the orders' acceptances, curtailable blocks' shares, and complex tranches' MW.

    Here they are one vector. `accepted` and `share` (by order) and `power` (by tranche) are matrices over it.
    """

    def __init__(self, book: Book, zone: pd.Index, time: pd.Index) -> None:
        self.book, self.zone, self.time = book, zone, time
        self.curtailable = np.flatnonzero(book.is_block & (book.min_ratio < 1))
        self.parts = np.flatnonzero(book.in_complex)
        self.sharing_groups = book.families.group_rows(book.families.sharing)
        self.upper = {
            ACCEPTED: np.ones(len(book.orders)),
            "block_share": np.ones(len(self.curtailable)),
            "complex_power": book.quantity[self.parts],
            RESERVED: np.ones(self.sharing_groups.shape[0]),
        }
        self._map_variables()

    def _map_variables(self) -> None:
        book, sizes = self.book, np.cumsum([len(bound) for bound in self.upper.values()])
        identity, share_at = sp.eye_array(sizes[-1], format="csr"), np.arange(len(book.orders))
        share_at[self.curtailable] = np.arange(sizes[0], sizes[1])
        self.accepted, self.share = identity[: sizes[0]], identity[share_at]
        of_blocks = (book.by_order * (book.quantity * book.in_block)).T @ self.share
        self.power = sp.csr_array(
            of_blocks + membership(self.parts, len(book.quantity)) @ identity[sizes[1] : sizes[2]]
        )
        self._reserved = identity[sizes[2] :]

    def primal(self, model: Model) -> Primal:
        variables = [
            model.add_variables(
                0,
                over(upper, pd.RangeIndex(len(upper), name=f"{name}_at")),
                name=name,
                binary=name == ACCEPTED,
            )
            for name, upper in self.upper.items()
            if len(upper)
        ]
        for name, (matrix, most) in (self._limits() | self._ramps() | self._families()).items():
            if matrix.shape[0]:
                row = pd.RangeIndex(matrix.shape[0], name=f"{name}_row")
                model.add_constraints(matrix_times(matrix, variables, row) <= most, name=name)
        book = self.book
        injection = matrix_times(book.into_cells() @ self.power, variables, self.zone, self.time)
        cost = book.cost @ self.power + book.fixed_cost @ self.accepted
        return Primal({ENERGY: injection}, matrix_times(cost[None], variables))

    def _limits(self) -> dict[str, tuple[sp.csr_array, float]]:
        """Return the rows that tie shares and MW to acceptance, by name, each as (matrix, upper bound)."""
        book, blocks, parts = self.book, self.curtailable, self.parts
        with_ratio, with_least = blocks[book.min_ratio[blocks] > 0], parts[book.least[parts] > 0]

        def acceptance(order: np.ndarray, factor: np.ndarray) -> sp.csr_array:
            return sp.diags_array(factor) @ self.accepted[order]

        return {
            "block_most": (self.share[blocks] - self.accepted[blocks], 0),
            "block_least": (acceptance(with_ratio, book.min_ratio[with_ratio]) - self.share[with_ratio], 0),
            "complex_most": (self.power[parts] - acceptance(book.order[parts], book.quantity[parts]), 0),
            "complex_least": (
                acceptance(book.order[with_least], book.least[with_least]) - self.power[with_least],
                0,
            ),
        }

    def without_least_sales(self, program: Program) -> Program:
        """Return the program with the minimum ratios of complex orders' sales lifted."""
        with_least, upper = self.parts[self.book.least[self.parts] > 0], program.row_upper.copy()
        if len(with_least):
            upper[program.rows["complex_least"][self.book.sign[with_least] > 0]] = np.inf
        return replace(program, row_upper=upper)

    def _ramps(self) -> dict[str, tuple[sp.csr_array, float]]:
        """Return the rows that limit the change in an order's volume from step to step.

        Its volume is what it sells less what it buys, or what it buys if it only does that.
        """
        book, steps, rows = self.book, len(self.time), {}
        direction = np.where(book.by_order @ (1.0 * (book.sign > 0)) > 0, 1, -1)[book.order] * book.sign
        for name, ramp, way in (("order_ramp_up", book.ramp_up, 1), ("order_ramp_down", book.ramp_down, -1)):
            limited = np.flatnonzero(np.isfinite(ramp))
            tranches = np.flatnonzero(np.isin(book.order, limited))
            place = np.searchsorted(limited, book.order[tranches]) * steps + book.step[tranches]
            volume = sp.csr_array(
                (membership(place, len(limited) * steps) * direction[tranches]) @ self.power[tranches]
            )
            later = np.flatnonzero(np.arange(volume.shape[0]) % steps)
            order, step = limited[later // steps], later % steps
            within = (step > book.first_step[order]) & (step <= book.last_step[order])
            later, order = later[within], order[within]
            rows[name] = (
                way * (volume[later] - volume[later - 1])
                - sp.diags_array(ramp[order]) @ self.accepted[order],
                0.0,
            )
        return rows

    def _families(self) -> dict[str, tuple[sp.csr_array, float]]:
        families = self.book.families
        above_minimum = self.share - sp.diags_array(self.book.min_ratio) @ self.accepted
        return {
            "order_parent": (families.link_rows() @ self.share, 0),
            "order_group": (families.group_rows(~families.sharing) @ self.accepted, 1),
            "order_group_shares": (self.sharing_groups @ self.share, 1),
            "order_group_room": (self.sharing_groups @ above_minimum + self._reserved, 1),
        }

    @cached_property
    def standalone(self) -> Standalone:
        return Standalone.of(self.primal)

    def dual(self, model: Model, prices: PriceVariables) -> Dual:
        return derived_dual(model, "orders", [self.standalone], prices)

    def columns(self, program: Program) -> np.ndarray:
        """Return the column of each of the orders' variables in a program of the market."""
        return np.concatenate([program.columns[name] for name, most in self.upper.items() if len(most)])

    def vector(self, solved: Solved) -> np.ndarray:
        """Return all the orders' variables in a solution, as one vector."""
        return np.concatenate(
            [solved.quantity(name).clip(0, most) for name, most in self.upper.items() if len(most)]
        )

    def profit_if_accepted(self, worth: np.ndarray) -> np.ndarray:
        """Return the most that each order earns if accepted, a block in full, whatever its group does.

        One that its ramps keep from a gain has 0.
        """
        book, margin = self.book, self.book.margin(worth)
        profit = book.gain_if_accepted(margin) - book.fixed_cost
        ramped = np.isfinite(np.minimum(book.ramp_up, book.ramp_down)) & (profit > 0)
        return np.where(ramped, self._profit_within_ramps(margin), profit) if ramped.any() else profit

    def _profit_within_ramps(self, margin: np.ndarray) -> np.ndarray:
        book, program = self.book, self.standalone.program.relaxed()
        ungrouped = program.row_upper.copy()
        for name in ("order_group", "order_group_shares", "order_group_room"):
            ungrouped[program.rows.get(name, [])] = np.inf
        by_order = (book.by_order * margin) @ self.power - sp.diags_array(book.fixed_cost) @ self.accepted
        loss = -by_order.sum(axis=0)
        alone = replace(program, cost=loss * 1e3 / np.abs(loss).max(), row_upper=ungrouped)
        return (
            by_order
            @ LiveModel(alone, dual_feasibility_tolerance=1e-10).solve().require("an order's best profit").x
        )
