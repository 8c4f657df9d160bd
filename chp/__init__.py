"""Exact, certified convex hull prices for electricity markets."""

__version__ = "0.1.0"
