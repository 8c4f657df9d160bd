"""The starting prices of the hull search, which are found with the oracle alone."""

import numpy as np

import chp
from chp.hull.start import improved_start
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.solver.budget import Budget


def test_a_shortage_stops_the_price_where_load_is_shed():
    units = {i: {"power_min": 5, "power_max": 10, "marginal_cost": 20 + i / 10} for i in range(200)}
    case = chp.make_case(demand=[1005, 2500], generators=units, price_cap=1e6)
    case["lost_load_price"] = case.demand * 0 + 300
    prices, _ = improved_start(Oracle(Market(case)), np.array([25.0, 25.0]), 1.0, Budget())
    assert abs(prices[0] - 30) < 0.5
    assert prices[1] == 300
