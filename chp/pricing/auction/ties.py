"""Choose among the outcomes of equal welfare that accept the same orders, as the exchanges do.

1. Trade the most.
2. Then use the network the least, in squares of its flows. So a shortage stays in its own zone.
3. Then share what is still open pro rata.
"""

from dataclasses import replace

import numpy as np

from chp.model.commitment_program import CommitmentProgram
from chp.participants.book.order_book import OrderBook
from chp.participants.book.orders import ACCEPTED
from chp.solver.budget import overtime
from chp.solver.highs import Solution
from chp.solver.program import Program
from chp.solver.projection import closest
from chp.solver.reduced import ReducedModel

_FLOWS = ("link_flow", "link_flow_back", "line_flow", "net_position")


def preferred_quantities(model: CommitmentProgram, program: Program, optimum: Solution) -> np.ndarray:
    """Return the optimum of an LP that the three rules choose, with the same orders accepted."""
    x, face = optimum.x, program.optimal_face(optimum.x, optimum.row_dual)
    if (at := program.columns.get(ACCEPTED)) is not None:
        face = face.with_bounds(at, x[at], x[at])

    trading = replace(face, cost=-traded_volume(model, face), offset=0.0)
    if (most := ReducedModel(trading, primal_feasibility_tolerance=1e-9).solve(overtime())).found:
        x, face = most.x, trading.optimal_face(most.x, most.row_dual)

    is_flow = _columns_named(program, _FLOWS)
    x = closest(face, x, 0 * x, 1.0 * is_flow, overtime())
    face = face.with_bounds(np.flatnonzero(is_flow), x[is_flow], x[is_flow])
    start = np.where(np.isfinite(program.lower), program.lower, 0)
    return closest(face, x, start, _pro_rata_weights(model, program), overtime())


def traded_volume(model: CommitmentProgram, program: Program) -> np.ndarray:
    """Return the MWh that each column trades. Shedding or spilling to trade more counts against it."""
    market = model.market
    volume = market.having(OrderBook)[0].purchases(program)
    if (bids := program.columns.get("bid_accepted")) is not None:
        volume[bids] = market.hours
    for name in ("shed", "spilled"):
        volume[program.columns[name]] = -2.0 * market.hours * ~market.price_taker[:, None]
    return volume


def _pro_rata_weights(model: CommitmentProgram, program: Program) -> np.ndarray:
    """Return the weights 1 / size, since the least sum of MW**2 / size gives all offers the same share."""
    size = program.upper - program.lower
    has_size = np.isfinite(size) & (size > 0)
    weight = 1 / np.where(has_size, size, size[has_size].max(initial=1.0))
    if (shares := program.columns.get("block_share")) is not None:
        orders = model.market.having(OrderBook)[0].orders
        weight[shares] = (orders.book.by_order @ orders.book.quantity)[orders.curtailable]
    return weight


def _columns_named(program: Program, names: tuple[str, ...]) -> np.ndarray:
    is_named = np.zeros(len(program.cost), bool)
    for at in (program.columns[name] for name in names if name in program.columns):
        is_named[at[at >= 0]] = True
    return is_named
