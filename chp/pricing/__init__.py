"""Prices under each rule, which `chp.price` returns, and the ranges of convex hull prices."""
