"""How each order fares at some prices: its status, its profit, and the profit that it lost."""

import numpy as np
import xarray as xr

from chp.participants.book.book import Book

STATUSES = ("accepted", "partly accepted", "paradoxically accepted", "rejected", "paradoxically rejected")
# A profit below this share of what a family offers is 0 but for rounding.
_ZERO_PROFIT_SHARE = 1e-8


def order_outcomes(
    book: Book, result: xr.Dataset, worth: np.ndarray, if_accepted: np.ndarray
) -> dict[str, np.ndarray]:
    """Return each order's status, profit and lost profit, as variables of a result.

    `if_accepted` is each order's best profit if accepted. The lost profits of a family add up to its uplift.
    """
    families, accepted, margin = book.families, result["order_accepted"].values, book.margin(worth)
    profit = book.by_order @ (margin * result["tranche_accepted"].values) - book.fixed_cost * accepted
    size = book.by_order @ (book.quantity * (np.abs(book.cost) + np.abs(worth.ravel()[book.cell])))
    rounding = _ZERO_PROFIT_SHARE * families.sum_over_family(size)

    wanted = families.best_choice(if_accepted - rounding)
    lost = if_accepted * wanted - profit
    lost *= families.sum_over_family(lost) > rounding
    status = np.select(
        [
            (accepted > 0) & families.uncovered(profit, rounding),
            accepted == 1,
            accepted > 0,
            wanted & (families.sum_over_family(lost) > 0),
        ],
        ["paradoxically accepted", "accepted", "partly accepted", "paradoxically rejected"],
        "rejected",
    )
    return {
        "order_status": status.astype(object),
        "order_profit": profit + 0.0,
        "order_lost_profit": lost + 0.0,
    }
