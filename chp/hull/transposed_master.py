"""The master in the form in which the default method solves it: the transpose of (A.9).

Here a price is the multiplier of a balance row, and a cut is a column with a weight from 0 to 1. Most
excursions overlap no other, so they need no row at all, and dual simplex moves a price past many of them
in one pivot. Only where cuts overlap does a row hold their weights to 1. Its multiplier is the block's
extra profit in that step. The box is columns too (`box.py`).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from chp.hull import intervals
from chp.hull.box import BoxColumns
from chp.hull.cuts import Cuts
from chp.hull.master import OPTIONS, TOLERANCE, Master, Trial, without_rounding
from chp.model.algebra import membership
from chp.participants.grid.live import GridModel
from chp.solver.budget import Budget
from chp.solver.highs import DEVEX, STEEPEST_EDGE, LiveModel, Solution
from chp.solver.transpose import transposed

# A weight within this of 0 or 1 counts as that, when the base is moved.
_NEARLY = 1e-9
# A stuck search ignores imbalances below this. It is a tenth of what `chp.verify` allows a row.
_NEGLIGIBLE_MEGAWATTS = 1e-7
# A run is long if it is on for this many steps. A cut is recent if it was tight within this many solves.
_LONG_RUN, _RECENT = 4, 2
# A master whose cuts have fewer entries is solved sooner than its base is moved.
_FEW_ENTRIES = 6000
# Exact edge weights do not pay past these many rows, in all and for each pivot.
_MANY_ROWS, _ROWS_PER_PIVOT = 2000, 12


class TransposedMaster(Master):
    """The transposed LP, with the columns of `static`, the box and the cuts, in that order.

    `static` is the transpose without box or cuts. Its rows come first, and then one for each of the
    `overlaps`.
    """

    _declares_extra_profit = False

    def _hand_to_solver(self) -> None:
        self._transpose()
        self.live = self._new_solver()
        self.live.set_options(**STEEPEST_EDGE)
        onto_rows = sp.csr_array(membership(self._price_rows, len(self.static.row_lower)).T)
        self.box = BoxColumns(
            self.market, self.tracked, self.scaling, self.live, onto_rows, len(self.static.cost)
        )
        # The cuts' columns follow the box. A dropped cut's stays, held at 0, until it has left the basis.
        self._is_retired, self._is_basic = np.zeros(0, bool), np.zeros(0, bool)
        self.overlaps = np.zeros(0, int)  # the period of each such row, counted as a cut's `start` is
        self._overlap_is_slack = np.zeros(0, bool)
        self._tolerated_imbalance = 0.0  # MWh

    def sharpen(self) -> None:
        """Tighten the feasibility tolerance, and from now on ignore negligible imbalances.

        What is left of the gap may be an imbalance within tolerance, charged at the edge of Q.
        """
        self.live.set_options(primal_feasibility_tolerance=TOLERANCE / 10)
        self._tolerated_imbalance = _NEGLIGIBLE_MEGAWATTS * self.market.hours.min()

    def _new_solver(self) -> LiveModel | GridModel:
        return LiveModel(self.static, **OPTIONS)

    def _transpose(self) -> None:
        program = self.program
        foldable = np.zeros(len(program.cost), bool)
        for name in self.dual.rents:
            at = program.columns[name]
            foldable[at[at >= 0]] = True
        form = transposed(program, foldable)
        self.static, self._parts, self._kept = form.program, form.parts, np.flatnonzero(form.row_of >= 0)
        self._price_rows = form.row_of[self.price_at]
        self._onto_rows = sp.csr_array(membership(self._kept, len(program.cost)))
        # The columns that shed and spill at the edge of Q are not part of the schedule, but its imbalance.
        self._is_imbalance = np.append(
            np.zeros(form.parts.shape[1], bool), np.isin(form.slack_of, self.price_at)
        )

    def coordinates(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """Return the tracked prices followed by their changes, and the gradient in those."""
        if not len(trial.change_gradient):
            return super().coordinates(trial)
        for_prices = replace(trial, gradient=self.box.left_to_prices(trial.gradient, trial.change_gradient))
        prices, gradient = super().coordinates(for_prices)
        changes, change_gradient = self.box.change_coordinates(trial.prices, trial.change_gradient)
        return np.append(prices, changes), np.append(gradient, change_gradient)

    def box_around(self, centre: Trial, radius: np.ndarray) -> np.ndarray:
        of_prices, of_changes = np.split(radius, [np.count_nonzero(self.tracked)])
        if len(of_changes):
            self.box.hold_changes(centre.prices, of_changes)
        return super().box_around(centre, of_prices)

    def _tell_solver_of(self, cuts: Cuts, rows: sp.csr_array, sides: np.ndarray) -> None:
        entries = sp.hstack(
            [rows @ self._onto_rows, intervals.covering(cuts.start, cuts.end, self.overlaps)], format="csr"
        )
        self.live.add_columns(entries, -sides, self._most_weight(cuts.block))
        self._is_retired, self._is_basic = (
            np.append(flags, np.zeros(len(cuts), bool)) for flags in (self._is_retired, self._is_basic)
        )

    @property
    def _cuts_at(self) -> np.ndarray:
        return self.box.end + np.flatnonzero(~self._is_retired)

    def _update_overlaps(self) -> None:
        """Add a row wherever cuts overlap without one, and drop slack rows that are no longer needed."""
        first, end = intervals.crowded_spans(self.cuts.start, self.cuts.end)
        rows_in_span = intervals.covering(first, end, self.overlaps)
        is_held = np.diff(rows_in_span.indptr) > 0
        needless = self._overlap_is_slack.copy()
        needless[rows_in_span.indices[rows_in_span.indptr[:-1][is_held]]] = False
        if needless.any():
            self.live.delete_rows(len(self.static.row_lower) + np.flatnonzero(needless))
        new = ((first + end - 1) // 2)[~is_held]
        if len(new):
            members = sp.csr_array(intervals.covering(self.cuts.start, self.cuts.end, new).T)
            columns = self.box.end + len(self._is_retired)
            rows = sp.csr_array(
                (members.data, self._cuts_at[members.indices], members.indptr), (len(new), columns)
            )
            self.live.add_rows(rows, np.full(len(new), -np.inf), self._most_weight(new // self.units.periods))
        self.overlaps = np.concatenate([self.overlaps[~needless], new])
        self._overlap_is_slack = np.zeros(len(self.overlaps), bool)

    def _take_from_solver(self, dropped: np.ndarray) -> None:
        at = self._cuts_at[dropped] - self.box.end
        self._is_retired[at] = True
        self.live.set_bounds(self.box.end + at[self._is_basic[at]], 0.0, 0.0)
        is_gone = self._is_retired & ~self._is_basic
        self.live.delete_columns(self.box.end + np.flatnonzero(is_gone))
        self._is_retired, self._is_basic = self._is_retired[~is_gone], self._is_basic[~is_gone]

    def follow(self, trial: Trial) -> None:
        """Move the base plans to where the search is, so that new plans fall into short excursions.

        A cut of weight 1 over several steps is taken into the base. So is a cut of less weight that turns a
        unit on for long, if the oracle has just asked for another such: as an excursion, each pattern of its
        outputs would need a cut of its own, whereas turning a unit off has no outputs.
        """
        if not self._is_worth_moving():
            return
        weight = np.append(trial.weight, np.zeros(len(self.cuts) - len(trial.weight)))
        is_full = (weight > 1 - _NEARLY) & (self.cuts.end - self.cuts.start > 1)
        long_runs = self._long_runs_in_demand(weight, is_new=np.arange(len(weight)) >= len(trial.weight))
        taken = np.concatenate([np.flatnonzero(is_full), long_runs])
        # Within the solver's tolerance they can overlap, and then they make no plan together.
        taken = taken[intervals.alone(self.cuts.start[taken], self.cuts.end[taken])]
        if len(taken):
            blocks_to_resplit = self.cuts.block[long_runs[np.isin(long_runs, taken)]]
            self._move_base(taken[np.argsort(self.cuts.start[taken])], weight, blocks_to_resplit)

    def _is_worth_moving(self) -> bool:
        """Whether to move the base. In short steps or on a grid that pays however few the cuts."""
        return bool(self.market.hours.min() < 1 or self.market.lines or self.cut_rows.nnz >= _FEW_ENTRIES)

    def _long_runs_in_demand(self, weight: np.ndarray, is_new: np.ndarray) -> np.ndarray:
        """Return, for each block with a new long run, its longest run of fractional weight, if any.

        A long run is a cut that is on for at least `_LONG_RUN` more steps than the base.
        """
        block, turned_on = self.cuts.block, self.units.steps_turned_on(self.cuts)
        is_long, in_part = turned_on >= _LONG_RUN, (weight > _NEARLY) & (weight <= 1 - _NEARLY)
        runs = np.flatnonzero(is_long & in_part & np.isin(block, block[is_long & is_new]))
        runs = runs[np.argsort(-turned_on[runs], kind="stable")]
        return runs[np.unique(block[runs], return_index=True)[1]]

    def _move_base(self, taken: np.ndarray, weight: np.ndarray, blocks_to_resplit: np.ndarray) -> None:
        """Move the cuts `taken` into the base, and rewrite the cuts in use that overlap them."""
        cuts, chosen, old_base = self.cuts, self.cuts.take(taken), self.units.base
        overlapped = _overlap(cuts, chosen)
        in_mix = np.isin(cuts.block, blocks_to_resplit) & (weight > 0)
        worth_keeping = overlapped & ~in_mix & (self._slack_solves < _RECENT)
        worth_keeping[taken] = False

        self._take_into_base(taken)
        self._drop(overlapped)

        full = chosen.take(weight[taken] > 1 - _NEARLY)
        ways_back = replace(full, change=-full.change)
        new = ways_back + _relative_to_new_base(cuts.take(worth_keeping), chosen)
        if len(blocks_to_resplit):
            # Split the whole plans of the mix again, so that the master can still reach its last solution.
            mix = self.units.mix(old_base, cuts.take(in_mix), weight[in_mix], blocks_to_resplit)
            resplit = self.units.cuts_for(mix.plans, self.cuts + new)
            new += resplit.take(_overlap(resplit, chosen))
        self.add_cuts(new)

    def _take_into_base(self, taken: np.ndarray) -> None:
        """Add cuts to the base: take their supply off the demand, and add their cost to the constant."""
        weight, static = self._most_weight(self.cuts.block[taken]), self.static
        shift = (weight @ self.cut_rows[taken])[self._kept]
        self.static = static = replace(
            static, row_lower=static.row_lower - shift, row_upper=static.row_upper - shift
        )
        rows = np.flatnonzero(shift)
        self.live.set_row_bounds(rows, static.row_lower[rows], static.row_upper[rows])
        self._constant -= float(weight @ self.cut_sides[taken]) * self.scaling.currency
        self.units.move_base(self.cuts.take(taken))

    def solve(self, lower: np.ndarray, upper: np.ndarray, budget: Budget | None = None) -> Trial | None:
        self._update_overlaps()
        self.box.hold_prices(lower, upper)
        solution = self.live.solve(budget)
        self._choose_edge_weights()
        if solution.status in ("unbounded", "infeasible"):
            return None
        solution.require("the master")
        self._is_basic = np.isin(self.box.end + np.arange(len(self._is_basic)), self.live.basic_columns())
        return self._trial(solution)

    def _choose_edge_weights(self) -> None:
        """Choose between steepest-edge and Devex pricing for the next solve.

        Exact weights save over a third of the pivots, but each solve first finds one for each row.
        """
        too_dear = self.live.row_count > max(_MANY_ROWS, _ROWS_PER_PIVOT * self.live.pivots)
        self.live.set_options(**(DEVEX if too_dear else STEEPEST_EDGE))

    def _trial(self, solution: Solution) -> Trial:
        scaling, static, rows = self.scaling, self.static, len(self.static.row_lower)
        x = np.zeros(len(self.program.cost))
        x[self._kept] = -solution.row_dual[:rows]
        x = x.clip(self.program.lower, self.program.upper)
        quantities = np.where(
            self._is_imbalance, 0.0, solution.x[: len(static.cost)].clip(static.lower, static.upper)
        )
        most = self._most_weight(self.cuts.block)
        cut_weights = solution.x[self._cuts_at].clip(0, most)
        overlap_duals = (-solution.row_dual[rows:]).clip(0)
        covering = intervals.covering(self.cuts.start, self.cuts.end, self.overlaps)
        gain = self.cut_sides - self.cut_rows @ x - covering @ overlap_duals
        self._note_slack(-gain)
        self._note_slack_overlaps(cut_weights @ covering)
        extra_profit = self._extra_profit(overlap_duals, gain * (cut_weights > 0))
        imbalance, cost = self._imbalance_and_cost(quantities, cut_weights)
        return Trial(
            prices=x[self.price_at] * scaling.money + 0.0,
            value=self._constant
            + self._value_of_base(x, quantities) * scaling.currency
            - float(extra_profit.sum()),
            gradient=-imbalance * scaling.megawatts,
            upper_bound=self._constant + cost * scaling.currency,
            extra_profit=extra_profit,
            x=x,
            row_dual=self._parts @ quantities[: self._parts.shape[1]],
            base=self.units.base,
            cuts=self.cuts,
            weight=cut_weights / most,
            work=self.live.pivots * self.live.entry_count,
            change_gradient=self.box.change_gradient(solution.x),
        )

    def _note_slack_overlaps(self, weight: np.ndarray) -> None:
        self._overlap_is_slack = weight < 0.999 * self._most_weight(self.overlaps // self.units.periods)

    def _extra_profit(self, overlap_duals: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """Return the extra profit by (block, period).

        It is the overlap rows' multipliers, plus what each cut of weight 1 gains beyond them, spread over its
        steps.
        """
        cuts, units, full = self.cuts, self.units, np.flatnonzero(gain > 0)
        length = (cuts.end - cuts.start)[full]
        period = intervals.points_within(cuts.start[full], cuts.end[full])
        amounts = np.concatenate([overlap_duals, np.repeat(gain[full] / length, length)])
        profit = np.bincount(np.concatenate([self.overlaps, period]), amounts, units.blocks * units.periods)
        return (
            profit.reshape(units.blocks, units.periods)
            * self.scaling.block_size[:, None]
            * self.scaling.money
        )

    def _value_of_base(self, x: np.ndarray, quantities: np.ndarray) -> float:
        """Return the objective of (A.9) with no extra profit, and each folded variable at its best."""
        static, x = self.static, x[self._kept]
        reduced = np.where(self._is_imbalance, 0.0, static.cost + x @ static.matrix)
        best = np.where(reduced > 0, static.lower, static.upper)
        return float(
            static.offset - self._sides() @ x + reduced @ np.where(np.isfinite(best), best, quantities)
        )

    def _imbalance_and_cost(
        self, quantities: np.ndarray, cut_weights: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return each balance row's surplus, and the schedule's cost with that priced at the edge of Q."""
        static, sides = self.static, self._sides()[self._price_rows]
        surplus = (
            sides
            - (static.matrix @ quantities)[self._price_rows]
            - (cut_weights @ self.cut_rows)[self.price_at]
        )
        surplus = without_rounding(surplus, sides)
        surplus[np.abs(surplus) * self.scaling.megawatts < self._tolerated_imbalance] = 0
        edge = self._edge_of_prices(surplus)
        return surplus, float(
            static.offset + static.cost @ quantities - self.cut_sides @ cut_weights - surplus @ edge
        )

    def _edge_of_prices(self, surplus: np.ndarray) -> np.ndarray:
        return np.where(surplus > 0, self.program.lower[self.price_at], self.program.upper[self.price_at])

    def _sides(self) -> np.ndarray:
        return np.where(np.isfinite(self.static.row_lower), self.static.row_lower, self.static.row_upper)


def _overlap(cuts: Cuts, taken: Cuts) -> np.ndarray:
    """Return which cuts overlap any of those taken into the base."""
    return np.diff(cuts.overlapping(taken).indptr) > 0


def _relative_to_new_base(cuts: Cuts, taken: Cuts) -> Cuts:
    """Rewrite cuts as changes to the new base. Each must overlap at least one of those `taken`."""
    overlap = cuts.overlapping(taken)
    first, last = overlap.indices[overlap.indptr[:-1]], overlap.indices[overlap.indptr[1:] - 1]
    start, end = np.minimum(cuts.start, taken.start[first]), np.maximum(cuts.end, taken.end[last])
    return Cuts(cuts.block, start, end, cuts.change - overlap @ taken.change)
