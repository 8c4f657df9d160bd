"""An LP with a balance row for each bus and step, solved with the grid between those rows.

HiGHS never sees the buses. It has one balance row for each island, and one row for each *watched* limit,
in which a column stands with its injections times their shift factors. A bus's price is then its island's,
less the multipliers times those factors. Shedding and spilling are possible at every bus, but such a *slack*
column is *opened*, or added to the LP, only once the bus's price makes it profitable.

To its caller this is a `LiveModel` of the LP with the buses' rows.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from chp.model.algebra import membership
from chp.participants.grid.grid import Grid
from chp.participants.grid.limits import Limits
from chp.participants.grid.shift_factors import ShiftFactors
from chp.solver.budget import Budget
from chp.solver.highs import LiveModel, Solution
from chp.solver.program import Program

# The kinds of columns and rows in HiGHS. `_FIRST_ROWS` are the program's, with the buses' merged by island.
_CALLER, _SLACK, _OVERLOAD, _BOX, _FIRST_ROWS, _LIMIT = range(6)
# The slack columns of one step that are opened at a time.
_OPENED_AT_ONCE = 50
_HUGE_DUAL = 1e13


class Slacks(NamedTuple):
    """By (kind, bus, time): up to `most` MW are supplied (1) or taken (-1), by `direction`, at a price."""

    direction: np.ndarray
    price: np.ndarray
    most: np.ndarray


class RowUnits(NamedTuple):
    """The program's units: MW of supply per unit of a bus's row, by step, and currency per unit of cost."""

    megawatts: np.ndarray
    currency: float


@dataclass(frozen=True)
class GridSolution(Solution):
    """`limits` are the watched ones, priced. The rest is in MW.

    `injection` is by (bus, time), `slack` is laid out as `Slacks`, and `relief` is what the box gives each
    limit.
    """

    limits: Limits = field(default_factory=Limits.none)
    injection: np.ndarray = field(default_factory=lambda: np.zeros(0))
    slack: np.ndarray = field(default_factory=lambda: np.zeros(0))
    relief: np.ndarray = field(default_factory=lambda: np.zeros(0))


class _Places:
    """The kind of each column, or of each row, in HiGHS. Each kind keeps its own order."""

    def __init__(self, kind: int, count: int) -> None:
        self.kind = np.full(count, kind, np.int8)

    def of(self, kind: int) -> np.ndarray:
        return np.flatnonzero(self.kind == kind)

    def add(self, kind: int, count: int) -> None:
        self.kind = np.append(self.kind, np.full(count, kind, np.int8))

    def remove(self, kind: int, which: np.ndarray) -> np.ndarray:
        """Remove some of one kind, counted within that kind, and return the positions that they had."""
        places = self.of(kind)[which]
        self.kind = np.delete(self.kind, places)
        return places


class GridModel:
    """`bus_rows` are the program's rows by (bus, time). With a `box_size` set, the multipliers get a box.

    `flow_terms` is what the flows add to its other rows, such as an interface's, by (row, line and time).
    """

    def __init__(
        self,
        grid: Grid,
        program: Program,
        bus_rows: np.ndarray,
        slacks: Slacks,
        scale: RowUnits,
        flow_terms: sp.csr_array,
        **options: Any,
    ) -> None:
        self.grid, self.slacks, self.scale, self._bus_rows = grid, slacks, scale, bus_rows.ravel()
        self._per_price = np.abs(scale.megawatts) * grid.hours / scale.currency
        self._map_rows(len(program.row_lower))
        self._replace_flows(flow_terms)
        self._build_island_model(program, options)
        self._start_without_limits()
        self._start_without_slacks()
        self._is_milp, self._largest_dual = bool(program.integer.any()), 0.0
        self.sharpness = 1.0  # above 1, HiGHS is held to finer tolerances at a greater risk of failing

    def _build_island_model(self, program: Program, options: dict[str, Any]) -> None:
        """Build the LP with the buses' rows summed by island. Keep the columns' injections for the limits."""
        self._injections = sp.csr_array(program.matrix[self._bus_rows].T)
        self._lower, self._upper = program.row_lower.copy(), program.row_upper.copy()
        merged = sp.csr_array(self._merge @ program.matrix)
        merged.eliminate_zeros()
        lower, upper = (self._merge @ (side - self._of_loop_flows) for side in (self._lower, self._upper))
        self.highs = LiveModel(replace(program, matrix=merged, row_lower=lower, row_upper=upper), **options)
        self._columns, self._rows = _Places(_CALLER, len(program.cost)), _Places(_FIRST_ROWS, len(lower))

    def _start_without_limits(self) -> None:
        self.limits, self._factors, self._sides = Limits.none(), ShiftFactors(self.grid), np.zeros(0)
        self._overloads, self.may_overload = np.zeros(0, int), True
        self.box_size = 0.0

    def _start_without_slacks(self) -> None:
        price, supplies = self.slacks.price, self.slacks.direction > 0
        self.opened = np.zeros(0, int)
        self._prices_without_slack = price[~supplies].max(), price[supplies].min()
        self._slack_count = np.count_nonzero(self.slacks.most > 0)

    def _map_rows(self, count: int) -> None:
        """Set `_row_at`: the row in HiGHS for each of the program's, which for a bus is its island's."""
        stands_for = np.arange(count)
        stands_for[self._bus_rows] = self._bus_rows[self.grid.island_at]
        is_kept = stands_for == np.arange(count)
        self._row_at = (np.cumsum(is_kept) - 1)[stands_for]
        self._merge = membership(self._row_at, int(is_kept.sum()))
        self._bus_of_row = np.full(count, -1)
        self._bus_of_row[self._bus_rows] = np.arange(len(self._bus_rows))

    def _replace_flows(self, flow_terms: sp.csr_array) -> None:
        """Replace the flows in other rows by shift factors times the buses' rows, plus the loop flows."""
        in_megawatts = np.tile(self.scale.megawatts, self.grid.buses)
        self._through_flows = sp.csr_array(self._merge @ (self.grid.on_injections(flow_terms) * in_megawatts))
        self._merge = sp.csr_array(
            self._merge + self._through_flows @ membership(self._bus_rows, len(self._row_at)).T
        )
        self._of_loop_flows = flow_terms @ self.grid.loop_flows.ravel()

    # What the caller does, as to a `LiveModel`.

    def add_columns(self, entries: sp.csr_array, cost: Any, upper: Any) -> None:
        first, count = len(self._row_at), entries.shape[0]
        column = np.repeat(np.arange(count), np.diff(entries.indptr))
        bus = np.where(entries.indices < first, self._bus_of_row.take(entries.indices, mode="clip"), -1)
        at = bus >= 0
        injections = sp.csr_array(
            (entries.data[at], (column[at], bus[at])), shape=(count, len(self._bus_rows))
        )
        row = np.append(self._row_at, self._rows.of(_CALLER))[entries.indices]
        in_rows = sp.csr_array((entries.data, (column, row)), shape=(count, len(self._rows.kind)))
        self._add_columns(_CALLER, in_rows + self._through_grid(injections), cost, upper)
        self._injections = sp.vstack([self._injections, injections], format="csr")

    def delete_columns(self, columns: np.ndarray) -> None:
        self.highs.delete_columns(self._columns.remove(_CALLER, columns))
        self._injections = self._injections[np.delete(np.arange(self._injections.shape[0]), columns)]

    def add_rows(self, matrix: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        self.highs.add_rows(_spread(matrix, self._columns.of(_CALLER), self._columns), lower, upper)
        self._rows.add(_CALLER, len(lower))

    def delete_rows(self, rows: np.ndarray) -> None:
        """Delete rows, which must be among those that `add_rows` added."""
        self.highs.delete_rows(self._rows.remove(_CALLER, rows - len(self._row_at)))

    def set_costs(self, columns: np.ndarray, cost: Any) -> None:
        self.highs.set_costs(self._columns.of(_CALLER)[columns], cost)

    def set_bounds(self, columns: np.ndarray, lower: Any, upper: Any) -> None:
        self.highs.set_bounds(self._columns.of(_CALLER)[columns], lower, upper)

    def set_row_bounds(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Set the bounds of some rows, which must be the original program's."""
        at = np.flatnonzero((bus := self._bus_of_row[rows]) >= 0)
        added = sp.csr_array(
            ((lower - self._lower[rows])[at], bus[at], [0, len(at)]), (1, len(self._bus_rows))
        )
        self._sides += self._loading(added, np.arange(len(self.limits))).toarray()[0]
        self.highs.set_row_bounds(self._rows.of(_LIMIT), -np.inf, self._sides)
        self._lower[rows], self._upper[rows] = lower, upper
        changed = np.unique(self._merge[:, rows].tocoo().row)
        merge = self._merge[changed]
        self.highs.set_row_bounds(
            changed, *(merge @ (side - self._of_loop_flows) for side in (self._lower, self._upper))
        )

    def set_options(self, **options: Any) -> None:
        self.highs.set_options(**options)

    def basic_columns(self) -> np.ndarray:
        return np.flatnonzero(np.isin(self._columns.of(_CALLER), self.highs.basic_columns()))

    @property
    def pivots(self) -> int:
        return self.highs.pivots

    @property
    def row_count(self) -> int:
        return self.highs.row_count

    @property
    def entry_count(self) -> int:
        return self.highs.entry_count

    # The limits.

    def watch(self, limits: Limits) -> None:
        """Add a row for each of these limits."""
        if not len(limits):
            return
        self._add_overloads(limits)
        self._factors.add(limits)
        new = len(self.limits) + np.arange(len(limits))
        self._sides = np.append(self._sides, self._limit_sides(limits, new))
        self.highs.add_rows(self._limit_rows(limits, new), np.full(len(limits), -np.inf), self._sides[new])
        self._rows.add(_LIMIT, len(limits))
        self.limits += limits
        if self.box_size:
            self._add_box_columns(len(limits))

    def _limit_rows(self, limits: Limits, places: np.ndarray) -> sp.csr_array:
        """Return the limits' rows: the flow that each column causes, less the line's overload."""
        columns = self._columns
        injections = sp.vstack([self._injections, self._slack_injections(self.opened)], format="csr")
        flows = sp.csr_array(self._loading(injections, places).T)
        rows = _spread(flows, np.append(columns.of(_CALLER), columns.of(_SLACK)), columns)
        row, overload = np.nonzero(self.grid.overload_at(limits)[:, None] == self._overloads)
        entries = np.ones(len(row)), (row, columns.of(_OVERLOAD)[overload])
        return sp.csr_array(rows - sp.csr_array(entries, shape=rows.shape))

    def _limit_sides(self, limits: Limits, places: np.ndarray) -> np.ndarray:
        """Return the limits' right-hand sides: the capacity that the loads and the phase shifts leave."""
        loads = self._in_megawatts(self._lower[self._bus_rows])
        room = self.grid.headroom(limits, self.grid.loop_flows) + self._factors.flows(loads, places)
        return room / np.abs(self.scale.megawatts)[limits.step]

    def _add_box_columns(self, count: int) -> None:
        """Add the two columns of `box` for each of the last `count` limits."""
        own_row = membership(self._rows.of(_LIMIT)[-count:].repeat(2), len(self._rows.kind))
        self._add_columns(_BOX, sp.csr_array((own_row * np.tile([1, -1], count)).T), 0.0, self.box_size)

    def _add_overloads(self, limits: Limits) -> None:
        new = np.setdiff1d(self.grid.overload_at(limits), self._overloads)
        price = self.grid.overload_price.ravel()[new]
        new, price = (values[np.isfinite(price) & self.may_overload] for values in (new, price))
        cost = price * self._per_price[new % len(self.grid.hours)]
        self._add_columns(_OVERLOAD, sp.csr_array((len(new), len(self._rows.kind))), cost, np.inf)
        self._overloads = np.append(self._overloads, new)

    def unwatch(self, which: np.ndarray) -> None:
        """Drop the limits at these places."""
        self.highs.delete_rows(self._rows.remove(_LIMIT, which))
        if self.box_size:
            self.highs.delete_columns(self._columns.remove(_BOX, (2 * which[:, None] + [0, 1]).ravel()))
        kept = np.delete(np.arange(len(self.limits)), which)
        self.limits, self._sides = self.limits.take(kept), self._sides[kept]
        self._factors.keep(kept)

    def box(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Hold each limit's multiplier between these prices, by columns that sell and buy its capacity."""
        sides = np.column_stack([-lower, upper]) * self._per_price[self.limits.step, None]
        self.highs.set_costs(self._columns.of(_BOX), sides.ravel())
        self.highs.set_bounds(self._columns.of(_BOX)[::2], 0, self.box_size * (lower > 0))

    def _in_megawatts(self, in_bus_rows: np.ndarray) -> np.ndarray:
        return in_bus_rows.reshape(self.grid.buses, -1) * self.scale.megawatts

    def _loading(self, injections: sp.csr_array, limits: np.ndarray) -> sp.csr_array:
        """Return the flow that each column puts on the watched limits at these places, by (column, limit)."""
        return self._factors.loading(injections, limits) * np.sign(self.scale.megawatts[0])

    def _through_grid(self, injections: sp.csr_array) -> sp.csr_array:
        """Return the entries that some columns' injections have in the limits, and in rows with flows."""
        entries = _spread(
            self._loading(injections, np.arange(len(self.limits))), self._rows.of(_LIMIT), self._rows
        )
        if self._through_flows.nnz:
            in_rows = sp.csr_array(injections @ self._through_flows.T)
            entries = entries + _spread(in_rows, self._rows.of(_FIRST_ROWS), self._rows)
        return entries

    def _add_columns(self, kind: int, entries: sp.csr_array, cost: Any, upper: Any) -> None:
        if entries.shape[0]:
            self.highs.add_columns(entries, cost, upper)
            self._columns.add(kind, entries.shape[0])

    # The slack columns, which are counted through `Slacks` flattened.

    def open(self, slacks: np.ndarray) -> bool:
        """Add the columns of those slacks that have none yet. Return whether there were any."""
        new = np.setdiff1d(slacks, self.opened)
        at = np.unravel_index(new, self.slacks.most.shape)
        kind, _, step = at
        injections = self._slack_injections(new)
        in_balances = _spread(injections, self._row_at[self._bus_rows], self._rows)
        entries = in_balances + self._through_grid(injections)
        cost = self.slacks.direction[kind] * self.slacks.price[at] * self._per_price[step]
        self._add_columns(_SLACK, entries, cost, self.slacks.most[at] / np.abs(self.scale.megawatts)[step])
        self.opened = np.append(self.opened, new)
        return bool(len(new))

    def open_all(self) -> bool:
        return self.open(np.flatnonzero(self.slacks.most > 0))

    def _slack_injections(self, slacks: np.ndarray) -> sp.csr_array:
        kind, bus = np.divmod(slacks, len(self._bus_rows))
        supply = self.slacks.direction[kind] * np.sign(self.scale.megawatts[0])
        return sp.csr_array((supply, bus, np.arange(len(bus) + 1)), shape=(len(bus), len(self._bus_rows)))

    def _profitable_slacks(self, prices: np.ndarray) -> np.ndarray:
        """Return the slacks without a column that would earn most at these prices, a few for each step."""
        if self._prices_without_slack[0] <= prices.min() and prices.max() <= self._prices_without_slack[1]:
            return np.zeros(0, int)
        gain = ((prices - self.slacks.price) * self.slacks.direction[:, None, None]).ravel()
        gain[self.opened] = 0
        wanted = np.flatnonzero(gain > 0)
        wanted = wanted[self.slacks.most.ravel()[wanted] > 0]
        step = wanted % prices.shape[1]
        order = np.lexsort((-gain[wanted], step))
        rank = np.arange(len(order)) - np.searchsorted(step[order], step[order])
        return wanted[order[rank < _OPENED_AT_ONCE + len(self.opened) // prices.shape[1]]]

    def solve(self, budget: Budget | None = None, *, opening: bool = True) -> Solution:
        """Solve with the watched limits. If `opening`, add slack columns until no other would pay."""
        while True:
            solution = self.highs.solve(budget, may_fail=opening and not self.all_are_open())
            if solution.status == "infeasible" and opening and self.open_all():
                continue
            if solution.status == "failed" and not self._is_milp and self._largest_dual < _HUGE_DUAL:
                self._expect_duals_up_to(1e3 * max(self._largest_dual, 1e5))
                continue
            if not solution.found:
                return solution
            if not self._is_milp:
                self._expect_duals_up_to(np.abs(solution.row_dual).max())
            whole = self._in_callers_terms(solution)
            if (
                not opening
                or not len(solution.row_dual)
                or not self.open(self._profitable_slacks(self._prices(whole)))
            ):
                return whole

    def _expect_duals_up_to(self, largest: float) -> None:
        """Scale HiGHS for duals this large. Behind a full line, prices can be millions of times the usual."""
        self._largest_dual = largest
        self.highs.expect_duals_up_to(largest, self.sharpness)

    def solve_within(self, far: float, budget: Budget | None) -> Solution:
        solution = self.highs.solve_within(far, budget)
        return self._in_callers_terms(solution) if solution.found else solution

    def suggest(self, columns: np.ndarray, x: np.ndarray) -> None:
        self.highs.suggest(self._columns.of(_CALLER)[columns], x)

    def all_are_open(self) -> bool:
        return len(self.opened) == self._slack_count

    def _prices(self, solution: Solution) -> np.ndarray:
        in_rows = solution.row_dual[self._bus_rows].reshape(self.grid.buses, -1)
        return in_rows / (np.sign(self.scale.megawatts) * self._per_price)

    def _in_callers_terms(self, solution: Solution) -> GridSolution:
        x, opened = solution.x[self._columns.of(_CALLER)], solution.x[self._columns.of(_SLACK)]
        slack = np.zeros(self.slacks.most.shape)
        slack.ravel()[self.opened] = opened * np.abs(self.scale.megawatts)[self.opened % len(self.grid.hours)]
        in_rows = (
            x @ self._injections + opened @ self._slack_injections(self.opened) - self._lower[self._bus_rows]
        )
        limits, row_dual = self.limits, solution.row_dual
        if len(row_dual):
            limits = self._priced(row_dual[self._rows.of(_LIMIT)])
            row_dual = np.append(
                row_dual[: self._merge.shape[0]] @ self._merge, row_dual[self._rows.of(_CALLER)]
            )
            congestion = self._factors.congestion(limits.price) * (
                np.sign(self.scale.megawatts) * self._per_price
            )
            row_dual[self._bus_rows] += congestion.ravel()
        relief = solution.x[self._columns.of(_BOX)].reshape(-1, 2) @ [-1.0, 1.0]
        relief *= np.abs(self.scale.megawatts)[limits.step[: len(relief)]]
        replaced = {"x": x, "row_dual": row_dual}
        return GridSolution(
            **vars(solution) | replaced,
            limits=limits,
            injection=self._in_megawatts(in_rows),
            slack=slack,
            relief=relief,
        )

    def _priced(self, row_dual: np.ndarray) -> Limits:
        """Return the watched limits with their multipliers, scaled down to fit each line's overload price.

        Within the solver's tolerance, a line's multipliers may add up to more than that.
        """
        limits = self.limits
        price = (-row_dual).clip(0) / self._per_price[limits.step]
        line = np.unique(self.grid.overload_at(limits), return_inverse=True)[1]
        in_all, most = np.bincount(line, price)[line], self.grid.overload_price[limits.line, limits.step]
        return limits.priced(price * np.divide(most, in_all, out=np.ones(len(price)), where=in_all > most))


def _spread(matrix: sp.csr_array, places: np.ndarray, among: _Places) -> sp.csr_array:
    """Return the matrix with its columns moved to these places among all the columns, or rows, in HiGHS."""
    return sp.csr_array(
        (matrix.data, places[matrix.indices], matrix.indptr), (matrix.shape[0], len(among.kind))
    )
