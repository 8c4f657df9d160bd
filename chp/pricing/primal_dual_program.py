"""The programs of primal-dual pricing: the commitment model and the dual of its relaxation, side by side.

A generator's revenue is price times quantity, which is not linear. So a price is a number of lattice steps,
in binary, plus a remainder that earns nothing in the profit rows, which keeps those rows safe.
"""

import numpy as np
import scipy.sparse as sp

from chp.model.algebra import membership
from chp.model.commitment_program import CommitmentProgram
from chp.solver.highs import LiveModel, Solution
from chp.solver.program import Affine, Program

BITS = 10

_SALES_NOISE = 1e-7
_COST_NOISE = 1e-6


class PrimalDual:
    """Builds those programs. A *sale* is a generator's term in one priced row, on one quantity and step."""

    def __init__(self, model: CommitmentProgram) -> None:
        self.model, self.dual = model, model.program.dual()
        sales = [(model.market.unit_at, product, sold) for product, sold in enumerate(model.amounts)]
        costs = [(model.market.unit_at, model.unit_cost)]
        if len(model.market.convex_at):
            power, cost = model.convex_terms()
            sales.append((model.market.convex_at, 0, power))
            costs.append((model.market.convex_at, cost))
        self._sum_costs(costs)
        self._list_sales(sales)

    def _sum_costs(self, costs: list[tuple[np.ndarray, Affine]]) -> None:
        """Set `cost`, each generator's cost over the horizon, in the program's money."""
        market, cost = self.model.market, _stacked([by_step for _, by_step in costs])
        generator = np.concatenate([at for at, _ in costs]).repeat(len(market.time))
        summed = membership(generator, len(market.generator)) / self.model.money
        self.cost = Affine(summed @ cost.matrix, summed @ cost.const)

    def _list_sales(self, sales: list[tuple[np.ndarray, int, Affine]]) -> None:
        """Set each sale's amount `sold`, its `seller` and the position of its `price`.

        The amount lies between `least` and `least + most`.
        """
        market, fleet, steps = self.model.market, self.model.market.fleet, len(self.model.market.time)
        seller = np.concatenate([at for at, _, _ in sales]).repeat(steps)
        product = np.concatenate([np.full(len(at), index) for at, index, _ in sales]).repeat(steps)
        step, sold = np.arange(len(seller)) % steps, _stacked([amount for *_, amount in sales])
        # Reserve that counts towards two requirements is two sales.
        terms = market.fleet_terms
        paid_by = terms.matrix[(seller * terms.shape[1] + product) * steps + step].tocoo()
        entry, self.price, factor = paid_by.row, paid_by.col, paid_by.data
        self.sold = Affine(sp.csr_array(sold.matrix[entry] * factor[:, None]), sold.const[entry] * factor)
        self.seller = membership(seller[entry], len(market.generator))
        least = np.minimum(fleet.power_min[seller, step], 0) * (product == 0)
        span = np.where(
            product < market.products, (fleet.power_max - np.minimum(fleet.power_min, 0))[seller, step], 1
        )
        self.least = np.minimum(factor * least[entry], factor * (least + span)[entry])
        self.most = np.abs(factor) * span[entry]
        self.at_price = membership(self.model.price_rows[self.price], len(self.dual.cost)).T

    def prices_for(self, x: np.ndarray) -> Solution:
        """Return the best dual solution at which this dispatch leaves no generator at a loss."""
        sold, cost = self.sold(x), self.cost(x)
        revenue = self.seller * np.where(np.abs(sold) > _SALES_NOISE, sold, 0) @ self.at_price
        return LiveModel(
            self.dual.with_rows(revenue, np.where(np.abs(cost) > _COST_NOISE, cost, 0), np.inf)
        ).solve()

    def price_range(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of each price's lattice, with room around the `known` prices.

        If only the relaxation's are known, it reaches up to the highest average cost of a run of one step.
        """
        model, fleet = self.model, self.model.market.fleet
        least_output = np.where(fleet.power_min > 0, fleet.power_min, fleet.power_max)
        alone = (fleet.base_cost + fleet.startup_cost + fleet.type_cost[:, -1:]) / np.where(
            least_output > 0, least_output, np.inf
        )
        dearest = max(alone.max(initial=0), fleet.slope.max(initial=0)) / model.money
        low = np.minimum(2 * known.min(axis=0), 0)
        only_relaxed = len(known) == 1
        high = np.maximum(2 * known.max(axis=0), dearest if only_relaxed else min(dearest, 2 * known.max()))
        return low, high

    def on_lattice(self, primal: Program, low: np.ndarray, high: np.ndarray) -> Program:
        """Return the MILP over the primal, the dual, each price's bits, and each bit times each sale."""
        model, dual, prices, sales = self.model, self.dual, len(low), len(self.price)
        bit_value = ((high - low) / (2**BITS - 1))[:, None] * 2.0 ** np.arange(BITS)

        each_bit = np.ones((BITS, 1))
        to_price = membership(np.arange(prices).repeat(BITS), prices) * bit_value.ravel()
        to_revenue = self.seller @ (
            membership(np.arange(sales).repeat(BITS), sales) * bit_value[self.price].ravel()
        )
        bit_of_sale = sp.kron(membership(self.price, prices).T * self.most[:, None], sp.eye_array(BITS))
        products = sp.eye_array(sales * BITS)
        at_low = self.seller * low[self.price]
        # The rows: the primal; the dual; a price is at least its bits; a bit times a sale is at most
        # the bit times the largest sale, and at most the sale; no generator loses money.
        blocks = [
            [primal.matrix, None, None, None],
            [None, dual.matrix, None, None],
            [None, membership(model.price_rows, len(dual.cost)).T, -to_price, None],
            [None, None, bit_of_sale, -products],
            [sp.kron(self.sold.matrix, each_bit), None, None, -products],
            [
                at_low @ self.sold.matrix - self.cost.matrix,
                self.seller * self.least @ self.at_price,
                None,
                to_revenue,
            ],
        ]
        above_least = self.sold.const - self.least
        sides = [
            low,
            np.zeros(sales * BITS),
            -above_least.repeat(BITS),
            self.cost.const - at_low @ above_least,
        ]
        added = np.concatenate(sides)
        bits, extra = prices * BITS, (prices + sales) * BITS
        return Program(
            cost=np.concatenate([primal.cost, dual.cost, np.zeros(extra)]),
            lower=np.concatenate([primal.lower, dual.lower, np.zeros(extra)]),
            upper=np.concatenate([primal.upper, dual.upper, np.ones(bits), self.most.repeat(BITS)]),
            integer=np.concatenate([primal.integer, dual.integer, np.arange(extra) < bits]),
            matrix=sp.block_array(blocks, format="csr"),
            row_lower=np.concatenate([primal.row_lower, dual.row_lower, added]),
            row_upper=np.concatenate([primal.row_upper, dual.row_upper, np.full(len(added), np.inf)]),
        )


def _stacked(parts: list[Affine]) -> Affine:
    return Affine(
        sp.vstack([part.matrix for part in parts], format="csr"),
        np.concatenate([part.const.ravel() for part in parts]),
    )
