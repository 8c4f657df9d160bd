"""A better start for a search, found with the oracle alone."""

import numpy as np

from chp.model.abilities import RoughSupply
from chp.model.generator_terms import OUTPUTS, SWITCHES
from chp.model.priced_rows import PRODUCTS
from chp.oracle.fleet import Oracle
from chp.solver.budget import Budget

_MOST_ROUNDS = 24
# A round is worth its time only where there are this many units for it.
_UNITS_PER_ROUND = 8


def improved_start(
    oracle: Oracle, prices: np.ndarray, step: float, budget: Budget
) -> tuple[np.ndarray, float]:
    """Better copper-plate prices, and a length for the search's first step, from the last steps here.

    Each price moves against its imbalance, by a step that grows while the sign holds and halves
    when it flips (Rprop). With many units that comes close for the cost of one or two master solves,
    and close to the optimum few units need more than one cut.
    """
    market = oracle.market
    rounds = min(_MOST_ROUNDS, len(oracle.distinct) // _UNITS_PER_ROUND) if oracle.all_by_kernel else 0
    steps, last_direction = np.full(len(prices), step), np.zeros(len(prices))
    for _ in range(rounds):
        if budget.spent:
            break
        direction = np.sign(_shortage(oracle, prices))
        can_move = np.clip(prices + direction * steps, *market.price_bounds) != prices
        flipped, continued = direction * last_direction < 0, direction * last_direction > 0
        steps *= np.select([flipped, can_move & continued], [0.5, 1.2], 1.0)
        last_direction = np.where(flipped, 0, direction)
        prices = np.clip(prices + last_direction * steps, *market.price_bounds)
    last_steps = market.energy(steps)[~market.price_taker]
    return prices, 3 * float(np.median(last_steps)) if rounds and last_steps.size else step


def _shortage(oracle: Oracle, prices: np.ndarray) -> np.ndarray:
    """What each row lacks at these prices, with all zones taken as one. Only some participants count."""
    market, terms = oracle.market, oracle.terms
    amounts = terms.amounts(oracle.respond(prices)) * oracle.count[:, None, None]
    lacking, worth = market.side - amounts.ravel() @ terms.matrix, market.energy(market.worth(prices))
    energy = market.energy(lacking) - sum(own.rough_supply(worth) for own in market.having(RoughSupply))
    # The units alone cannot tell what a row lacks in which others have terms.
    for name in market.terms.keys() - {*PRODUCTS, *OUTPUTS, *SWITCHES}:
        lacking[np.diff(market.terms[name].indptr) > 0] = 0
    return market.with_energy(lacking, energy[~market.price_taker].sum(axis=0))
