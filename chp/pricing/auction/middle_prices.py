"""Choose among the valid prices, as the exchanges do.

In each zone and step, the tranches that are accepted and rejected allow a range of prices. The prices are the
valid ones that lie nearest, in squares, to the middles of those ranges. A range with one end counts as that
end. Where only blocks trade, their own prices are the ends, and any price still open is the nearest to 0.
"""

from dataclasses import replace

import numpy as np

from chp.model.commitment_program import CommitmentProgram
from chp.participants.book.order_book import NO_SHARE, OrderBook
from chp.participants.book.orders import ACCEPTED
from chp.solver.budget import overtime
from chp.solver.highs import Solution
from chp.solver.program import Program
from chp.solver.projection import closest
from chp.solver.reduced import Reduced

_NO_OFFERS = ("shed", "spilled", "block_share", ACCEPTED)


def middle_duals(model: CommitmentProgram, program: Program, optimum: Solution) -> np.ndarray:
    """Return the optimal row multipliers of an LP whose prices the rule chooses."""
    market, balance = model.market, program.rows["energy_balance"].ravel()
    middle = _middle_of_offers(program, optimum.x)
    middle = np.where(np.isnan(middle), _middle_of_blocks(model, optimum.x), middle)

    reduced = Reduced(program, model.price_rows, tightened=True)
    valid = reduced.program.optimal_duals(optimum.x[reduced.free])
    duals, target, weight = optimum.row_dual[reduced.rows], 0 * valid.cost, 0 * valid.cost
    aimed = reduced.row_at[balance[~np.isnan(middle)]]
    target[aimed] = middle[~np.isnan(middle)]
    # A multiplier is a price times its step's hours.
    weight[reduced.row_at[model.price_rows]] = 1 / market.weight**2

    has_middle = np.isin(np.arange(len(duals)), aimed)
    duals = closest(valid, duals, target, weight * has_middle, overtime())
    valid = valid.with_bounds(aimed, duals[aimed], duals[aimed])
    duals = closest(valid, duals, target, weight * ~has_middle, overtime())
    return reduced.in_whole(replace(optimum, x=optimum.x[reduced.free], row_dual=duals)).row_dual


def _middle_of_offers(program: Program, x: np.ndarray) -> np.ndarray:
    """Return the middle for each balance row, from the columns that stand in that row alone."""
    balance = program.rows["energy_balance"].ravel()
    for at in (program.columns[name] for name in _NO_OFFERS if name in program.columns):
        program = program.with_bounds(at, x[at], x[at])
    reduced = Reduced(program, balance, tightened=True)
    offers, moves = reduced.program, reduced.program.directions_from(x[reduced.free])
    is_alone = (offers.matrix != 0).sum(axis=0) == 1
    entries = offers.matrix[reduced.row_at[balance]].tocoo()
    is_offer = is_alone[entries.col] & (entries.data != 0)
    cell, column, supply = entries.row[is_offer], entries.col[is_offer], entries.data[is_offer]
    may_rise, may_fall = moves.upper[column] > 0, moves.lower[column] < 0
    # An offer that could supply more caps the price, and one that could supply less is its floor.
    is_cap, is_floor = np.where(supply > 0, [may_rise, may_fall], [may_fall, may_rise])
    return _middle(len(balance), cell, offers.cost[column] / supply, is_floor, is_cap)


def _middle_of_blocks(model: CommitmentProgram, x: np.ndarray) -> np.ndarray:
    order_book = model.market.having(OrderBook)[0]
    book, orders = order_book.book, order_book.orders
    power = orders.power @ x[orders.columns(model.program)] if orders else 0 * book.quantity
    trades, worth = power > NO_SHARE * book.quantity, book.sign * book.cost / model.money
    return _middle(book.cells, book.cell, worth, trades & (book.sign > 0), trades & (book.sign < 0))


def _middle(
    cells: int, cell: np.ndarray, price: np.ndarray, is_floor: np.ndarray, is_cap: np.ndarray
) -> np.ndarray:
    """Return the middle between each cell's highest floor and lowest cap, the only one of them, or NaN."""
    floor, cap = np.full((2, cells), np.nan)
    np.fmax.at(floor, cell[is_floor], price[is_floor])
    np.fmin.at(cap, cell[is_cap], price[is_cap])
    return (np.fmin(floor, cap) + np.fmax(floor, cap)) / 2
