"""Convex hull prices: the maximum of the Lagrangian (3.3), at which total uplift is least."""

from chp.pricing.rule import Rule
from chp.results.of_hull import hull_prices

RULE = Rule(hull_prices, quantities="convexified")
