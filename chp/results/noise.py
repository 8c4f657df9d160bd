"""Below these sizes, what a result shows is a solver's rounding."""

POWER_NOISE = 1e-6  # MW below which an imbalance, a flow or a trade is the solver's rounding
PRICE_TOLERANCE = 1e-9  # prices that differ by less, absolutely or relatively, are equal
LEDGER_NOISE_SHARE = 1e-8  # of the money in the ledger
LEDGER_NOISE = 1e-6  # in currency: a smaller loss or uplift is rounding
HALF_CENT = 0.005  # in currency: a smaller amount is shown as 0
LARGE_AMOUNT = 1e5  # in currency: from this on, cents are not shown
