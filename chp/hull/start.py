"""A better start for a search, found with the oracle alone."""

from itertools import chain

import numpy as np
import scipy.sparse as sp

from chp.model.abilities import RoughSupply
from chp.model.generator_terms import SWITCHES
from chp.model.market import Market
from chp.model.rough_prices import likely_bounds
from chp.oracle.fleet import Oracle
from chp.solver.budget import Budget

# Shorter steps need more rounds: this many for each step in an hour.
_USUAL_ROUNDS, _ROUNDS_PER_STEP = 24, 6
# A round is worth its time only where there are this many units for it.
_UNITS_PER_ROUND = 8
# A step grows faster once it has gone the same way this often, so that it can reach the cap in time.
_LONG_STREAK = 3
# The hours over which a smooth move of the prices rises, and then falls.
_SMOOTH_HOURS = 2.0
# The search's first step, as a multiple of the last ones here.
_FIRST_STEP = 5


def improved_start(
    oracle: Oracle, prices: np.ndarray, step: float, budget: Budget
) -> tuple[np.ndarray, float]:
    """Return better copper-plate prices, and a length for the search's first step.

    Each price moves against its imbalance, by a step that grows while the sign holds and halves
    when it flips (Rprop). With many units that comes close for the cost of one or two master solves,
    and close to the optimum few units need more than one cut.
    """
    market = oracle.market
    if not (rounds := _rounds(oracle)):
        return prices, step
    moves, (floor, cap) = _moves(market), likely_bounds(market)
    steps, (last_direction, streak) = np.full(moves.shape[0], step), np.zeros((2, moves.shape[0]))
    for _ in range(rounds):
        if budget.spent:
            break
        shortage = _shortage(oracle, prices)
        direction = np.sign(moves @ (shortage * np.where(shortage > 0, prices < cap, prices > floor)))
        flipped, continued = direction * last_direction < 0, direction * last_direction > 0
        streak = np.where(continued, streak + 1, 0)
        steps *= np.select([flipped, streak >= _LONG_STREAK, continued], [0.5, 1.8, 1.2], 1.0)
        last_direction = np.where(flipped, 0, direction)
        prices = np.clip(prices + (last_direction * steps) @ moves, floor, cap)
    return prices, _FIRST_STEP * float(np.median(steps[: len(market.time)]))


def _rounds(oracle: Oracle) -> int:
    market = oracle.market
    for_steps = round(_ROUNDS_PER_STEP / market.hours.min()) if market.has_ramps_in_short_steps else 0
    affordable = len(oracle.distinct) // _UNITS_PER_ROUND if oracle.all_by_kernel else 0
    return min(max(_USUAL_ROUNDS, for_steps), affordable)


def _moves(market: Market) -> sp.csr_array:
    """Return the (move, price) matrix of directions: each step's energy price, and each other price.

    An energy move covers all zones that do not take their price. In short steps, ramps make units follow the
    prices of whole hours, so there are also smooth moves of neighbouring steps together.
    """
    count = len(market.time)
    shapes = sp.eye_array(count)
    if market.has_ramps_in_short_steps:
        width = _SMOOTH_HOURS / market.hours.min()
        peaks = np.arange(0, count + width, width)
        shapes = sp.vstack(
            [shapes, sp.csr_array((1 - np.abs(np.arange(count) - peaks[:, None]) / width).clip(0))]
        )
    of_rows = [
        sp.kron(sp.eye_array(rows.side.size // count), shapes)
        if rows.are_series(market.time)
        else sp.eye_array(rows.side.size)
        for rows in market.rows
    ]
    return sp.csr_array(sp.block_diag([sp.kron(1.0 * ~market.price_taker[None], shapes), *of_rows]))


def _shortage(oracle: Oracle, prices: np.ndarray) -> np.ndarray:
    """Estimate each priced row's shortage at these prices, with all zones taken as one.

    Only the units and the participants with a `RoughSupply` count.
    """
    market, terms = oracle.market, oracle.terms
    amounts = terms.amounts(oracle.respond(prices)) * oracle.count[:, None, None]
    lacking, worth = market.side - amounts.ravel() @ terms.matrix, market.energy(market.worth(prices))
    supply = sum(participant.rough_supply(worth) for participant in market.having(RoughSupply))
    energy = market.energy(lacking) - supply
    # The shortage of a row in which others have terms cannot be told from the units alone.
    for name in market.terms.keys() - {*market.quantities, *chain(*market.quantities.values()), *SWITCHES}:
        lacking[np.diff(market.terms[name].indptr) > 0] = 0
    return market.with_energy(lacking, energy[~market.price_taker].sum(axis=0))
