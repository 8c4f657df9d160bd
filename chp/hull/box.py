"""The box on the prices, as columns of the transposed master.

Each price has two columns, which buy and sell at its sides. They are bounded like the cuts, so the basis
stays dual feasible whatever is added or moved.

In short steps the box also holds each price's *change* to the next step. Ramps then make plans answer sharply
to a jagged move of the prices and mildly to a smooth one, so with this limit the prices can go much further.
"""

import numpy as np
import scipy.sparse as sp

from chp.hull.master import without_rounding
from chp.hull.scaling import Scaling
from chp.model.algebra import membership
from chp.model.market import Market
from chp.model.priced_rows import PricedRows
from chp.participants.grid.live import GridModel
from chp.solver.highs import LiveModel

# A price's change to the next step counts this many times in the box.
_CHANGE_FACTOR = 3.0


class BoxColumns:
    """The box's columns in the solver `live`, at positions from `first` up to `end`.

    The matrix `onto_rows` maps prices to the LP's rows, and `changes` maps them to the step-to-step changes
    that the box restricts.
    """

    def __init__(
        self,
        market: Market,
        tracked: np.ndarray,
        scaling: Scaling,
        live: LiveModel | GridModel,
        onto_rows: sp.csr_array,
        first: int,
    ) -> None:
        self._tracked, self._scaling, self._live, self.end = tracked, scaling, live, first
        self.most_imbalance, self.changes = _most_imbalance(market, scaling), _changes(market, tracked)

        steps = [_steps_in_rows(block, len(market.time)) for block in market.rows]
        most = self.most_imbalance * market.vector(1, steps)[tracked]
        self._prices_at = self._add_sides(onto_rows[tracked], np.tile(most, 2))
        self._changes_at = self._add_sides(self.changes @ onto_rows, 0.0)

    def _add_sides(self, rows: sp.csr_array, most: np.ndarray | float) -> np.ndarray:
        """Add the columns of the lower sides, and then those of the upper."""
        self._live.add_columns(sp.vstack([rows, -rows], format="csr"), 0.0, most)
        first, self.end = self.end, self.end + 2 * rows.shape[0]
        return np.arange(first, self.end)

    def hold_prices(self, lower: np.ndarray, upper: np.ndarray) -> None:
        sides = np.append(-lower[self._tracked], upper[self._tracked])
        self._live.set_costs(self._prices_at, sides / self._scaling.money)

    def hold_changes(self, centre: np.ndarray, radius: np.ndarray) -> None:
        """Keep the price changes near those of the `centre` prices. Until the first call they are free."""
        middle, reach = self.changes @ centre, radius / _CHANGE_FACTOR
        self._live.set_costs(
            self._changes_at, np.append(reach - middle, reach + middle) / self._scaling.money
        )
        self._live.set_bounds(self._changes_at, 0.0, self.most_imbalance)

    def change_gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the MWh that each change's columns move between two steps, in the LP's solution `x`."""
        lower, upper = x[self._changes_at].reshape(2, -1)
        return (upper - lower) * self._scaling.megawatts

    def change_coordinates(self, prices: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the price changes and their gradient, scaled as coordinates of the box."""
        return self.changes @ prices * _CHANGE_FACTOR, gradient / _CHANGE_FACTOR

    def left_to_prices(self, gradient: np.ndarray, change_gradient: np.ndarray) -> np.ndarray:
        """Return the gradient less the part that the limits on price changes account for."""
        moved, size = change_gradient @ self.changes, np.abs(change_gradient) @ abs(self.changes)
        return np.where(size > 0, without_rounding(gradient - moved, size), gradient)


def _most_imbalance(market: Market, scaling: Scaling) -> float:
    """Return the upper bound of the box's columns: a few times the size of the whole market, scaled.

    Only a link without limit can cause a larger imbalance. Then the price leaves the box, as it must for that
    link's profit to be finite.
    """
    demand = np.abs(market.energy(market.payment)).sum(axis=0).max()
    for offers in market.offers:
        demand += (np.bincount(offers.step, offers.quantity, len(market.time)) * market.hours).max()
    return float(4 * (scaling.block_size.sum() + demand) / scaling.megawatts) or 1.0


def _steps_in_rows(rows: PricedRows, steps: int) -> np.ndarray | int:
    """Return how many steps' imbalances each row adds up. A cap on emissions, say, spans many."""
    if rows.row_of is None:
        return 1 if rows.runs_over_time else steps
    return rows.repeated(np.bincount(rows.row_of.ravel()))


def _changes(market: Market, tracked: np.ndarray) -> sp.csr_array:
    """Return the (change, price) matrix of the step-to-step differences that the box restricts."""
    goes_on = (np.arange(len(market.time)) < len(market.time) - 1) & market.has_ramps_in_short_steps
    of_rows = [
        goes_on & (_steps_in_rows(rows, 1) == 1) if rows.are_series(market.time) else False
        for rows in market.rows
    ]
    has_next = market.vector(goes_on, of_rows)
    at = np.flatnonzero(has_next[:-1] & tracked[:-1] & tracked[1:])
    return sp.csr_array((membership(at + 1, len(tracked)) - membership(at, len(tracked))).T)
