"""A better start for a search, found with the oracle alone."""

import numpy as np

from chp.model.algebra import membership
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
    last_steps = market.split(steps)[0][~market.price_taker]
    return prices, 3 * float(np.median(last_steps)) if rounds and last_steps.size else step


def _shortage(oracle: Oracle, prices: np.ndarray) -> np.ndarray:
    """Demand less supply at these prices, in MWh for each price, with all zones taken as one."""
    market, plans = oracle.market, oracle.respond(prices)
    worth = market.worth(prices)
    into_zones = membership(oracle.zone, len(worth)) * oracle.count
    sold = into_zones @ plans.quantity.reshape(len(plans.unit), -1)
    energy, reserve = market.split(market.payment - sold.ravel() @ market.worth_matrix)
    energy = energy - market.hours * sum(each.rough_supply(worth[:, 0]) for each in market.participants)
    return market.join(np.broadcast_to(energy[~market.price_taker].sum(axis=0), energy.shape), reserve)
