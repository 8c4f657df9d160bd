"""The convex participants as one more oracle, in place of their duals (thesis 3.6)."""

import copy

import numpy as np

from chp.errors import InputError
from chp.model.plans import Plans
from chp.oracle.convex import ConvexResponse
from chp.oracle.fleet import Oracle
from chp.solver.budget import Budget


class WithConvexOracle:
    """Their injections stand as one extra unit in each zone, all in one block."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle, self.convex = oracle, ConvexResponse(oracle.market.participants)
        self.market = copy.copy(oracle.market)
        self.market.participants = []
        zones = len(self.market.zone)
        self.zone = np.concatenate([oracle.zone, np.arange(zones)])
        self.count = np.concatenate([oracle.count, np.ones(zones, int)])
        self.size = np.concatenate([oracle.size, np.abs(self.market.net_demand).max(axis=1)])
        self.block = np.concatenate([oracle.block, np.full(zones, oracle.block.max(initial=-1) + 1)])

    def respond(self, prices: np.ndarray, budget: Budget | None = None) -> Plans:
        plans, worth = self.oracle.respond(prices, budget), self.market.worth(prices)
        x = self.convex.solve(worth[:, 0], budget)
        if x is None:
            raise InputError(
                "a convex participant without limits earns an unbounded profit at some prices, "
                "so it cannot be an oracle; leave dualise_convex on"
            )
        quantity, cost = np.zeros(worth.shape), np.zeros(worth[:, 0].shape)
        quantity[:, 0], cost[0, 0] = self.convex.injection(x), self.convex.cost(x)
        own = Plans(
            len(plans.unit) + np.arange(len(worth)), np.zeros(worth[:, 0].shape, bool), quantity, cost
        )
        return Plans.join([plans, own])
