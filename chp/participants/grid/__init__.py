"""A DC grid with thousands of buses, and millions of limits of which few bind.

`grid.py` computes flows and finds the limits that they break. `live.py` solves an LP with only the *watched*
limits, those that have been added lazily, as rows of shift factors. `rent.py` finds the grid's own best
profit.
"""
