"""Put a market's members in an order that does not depend on the order of its rows.

Where two sets of orders tie in welfare and in volume, a solver takes the one that it meets first. So the book
is cleared in this order, and the result is put back in the case's own.
"""

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.model.market import Market
from chp.participants.book.order_book import OrderBook
from chp.participants.flow_based import FlowBased

_BY_NAME = ("zone", "generator", "storage", "bid", "link", "port", "line", "branch", "border")


class StandardOrder:
    """Holds the sorted `market`. One with extensions stays unsorted, since their code may count rows."""

    def __init__(self, market: Market) -> None:
        self._places = {} if market.extensions else _places(market)
        self.market = market
        if self._places:
            branches = self._places.get("branch", slice(None))
            patched = next((network.patched[branches] for network in market.having(FlowBased)), None)
            self.market = Market(market.case.isel(self._places), patched=patched)

    def restored(self, result: xr.Dataset) -> xr.Dataset:
        """Return a result of the sorted market in the order of the original one."""
        return result.isel({dim: np.argsort(at) for dim, at in self._places.items() if dim in result.dims})


def _places(market: Market) -> dict[str, np.ndarray]:
    """Return the positions in sorted order, for each dimension that is not in it yet."""
    case, book = market.case, market.having(OrderBook)[0].book
    places = {dim: np.argsort(arrays.labels(case, dim).astype(str)) for dim in _BY_NAME}
    # Tranches, and the orders made of long ones, are named by their row. So they are sorted by content.
    offers = [
        book.least,
        book.quantity,
        book.price,
        book.sign,
        book.step,
        np.argsort(places["zone"])[book.zone],
    ]
    content = np.zeros(len(book.orders) + 1, np.uint64)
    np.add.at(content, book.order, _hashes(offers))
    terms = _hashes([book.is_block, book.min_ratio, book.fixed_cost, book.ramp_up, book.ramp_down])
    places["order"] = np.lexsort((book.orders.to_numpy(str), terms, content[:-1]))
    places["tranche"] = np.lexsort((*offers, np.append(np.argsort(places["order"]), -1)[book.order]))
    return {dim: at for dim, at in places.items() if (np.diff(at) < 0).any()}


def _hashes(columns: list[np.ndarray]) -> np.ndarray:
    return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns))), index=False).to_numpy()
