"""The pricing rules. A new one is a file of its name here, with a `RULE`, and its entry in this list.

The list imports nothing, so that the command line can show it without loading a solver.
"""

RULES = (
    "convex-hull",
    "economic-dispatch",
    "fixed-commitment",
    "relaxed",
    "primal-dual",
    "european",
    "average-incremental-cost",
    "least-make-whole",
    "fast-start",
)
