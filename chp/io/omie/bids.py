"""One day's bids as the tranches and orders of a book.

A tranche with a block number is in that block. The others of a bid are a complex order if the bid has a fixed
term or a minimum, and else they are free. Block and group numbers count within one bid.
"""

import numpy as np
import pandas as pd

from chp.errors import counted, warn
from chp.io.omie.files import HEADERS, TRANCHES, File
from chp.io.omie.fixed_width import read_lines
from chp.io.text import TextOptions

_PORTUGAL = 2
_SAME_POWER = 1e-6  # MW


class Bids:
    """`rows` has the lines of DET, each with the fields of its bid."""

    def __init__(self, files: dict[str, File], options: TextOptions) -> None:
        self.header_file, self.file = files[HEADERS], files[TRANCHES]
        headers, rows = read_lines(self.header_file, options), read_lines(self.file, options)
        _refuse_first(self.header_file, headers.duplicated("bid"), "this bid is in an earlier line too")
        repeated = rows.duplicated(["bid", "period", "block", "tranche"])
        _refuse_first(self.file, repeated, "an earlier line has the same bid, period, block and tranche")
        _refuse_first(
            self.file, ~rows.bid.isin(headers.bid), f"its bid is not in {self.header_file.path.name}"
        )
        if len(empty := headers.unit[~headers.bid.isin(rows.bid)]):
            text = f"has no tranches for {counted(len(empty), 'bid')}, such as that of {empty.iloc[0]}"
            warn(f"{text}; check that the file is whole", self.file.path)
        with_number = headers.unit + " bid " + headers.bid.astype(str)
        headers["name"] = headers.unit.where(~headers.unit.duplicated(keep=False), with_number)
        self.rows = rows.join(headers.set_index("bid"), on="bid")

    def book(self, periods: int, prefix: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the tranches up to this period, and their orders, whose names begin with `prefix`."""
        rows = self.rows[self.rows.period <= periods]
        name, in_block = prefix + rows["name"], rows.block > 0
        has_minimum = (rows.minimum * ~in_block).groupby(rows.bid).transform("max") > 0
        in_complex = ~in_block & ((rows.fixed_term > 0) | has_minimum)
        order = (name + " block " + rows.block.astype(str)).where(in_block, name.where(in_complex, ""))
        self._warn_of_unused_fields(rows, in_block, in_complex)
        tranches = pd.DataFrame(
            {
                "side": np.where(rows.side == "V", "sell", "buy"),
                "zone": np.where(rows.zone == _PORTUGAL, "PT", "ES"),
                "period": rows.period,
                "quantity": rows.quantity,
                "price": rows.price,
                "order": order,
                "min_ratio": self._min_ratios(rows[in_complex]).reindex(rows.index, fill_value=0.0),
                "x_unit": rows.unit,
            }
        )
        for column in ("min_ratio", "group"):
            differs = rows[column][in_block] != rows[column][in_block].groupby(order).transform("first")
            words = "minimum ratio" if column == "min_ratio" else "group"
            _refuse_first(self.file, differs, f"its {words} differs from that in the block's first line")
        first = rows.assign(name=name)[(order != "") & ~order.duplicated()]
        is_block, is_grouped = first.block > 0, (first.block > 0) & (first.group > 0)
        orders = {
            "order": order[first.index],
            "kind": np.where(is_block, "block", "complex"),
            "min_ratio": first.min_ratio.where(is_block, 1.0),
            "fixed_cost": first.fixed_term.where(~is_block, 0.0),
            "group": (first["name"] + " group " + first.group.astype(str)).where(is_grouped, ""),
            "group_shares": is_grouped,
            "x_unit_name": first.unit_name,
        }
        return tranches, pd.DataFrame(orders)

    def _min_ratios(self, rows: pd.DataFrame) -> pd.Series:
        """In each period, a complex order's minimum fills its tranches in their merit order."""
        rows = rows.assign(merit=rows.price.where(rows.side == "V", -rows.price))
        rows = rows.sort_values(["merit", "tranche"])
        by_period = rows.groupby(["bid", "period"])
        minimum = by_period.minimum.transform("max")
        if len(short := rows.index[minimum > by_period.quantity.transform("sum") + _SAME_POWER]):
            text = "the minimum (MW) is above all that the bid offers in that period, so it is taken as all"
            warn(f"line {short.min()}: {text}", self.file.path)
        left = (minimum - by_period.quantity.cumsum() + rows.quantity).round(6)
        return (left / rows.quantity).fillna(0).clip(0, 1)

    def _warn_of_unused_fields(self, rows: pd.DataFrame, in_block: pd.Series, in_complex: pd.Series) -> None:
        has_complex = in_complex.groupby(rows.bid).transform("any")
        for is_unused, text in (
            (in_block & (rows.minimum > 0), "a minimum (MW) counts only outside blocks"),
            (~in_block & (rows.min_ratio > 0), "a minimum ratio counts only in a block"),
            (~in_block & (rows.group > 0), "a group counts only for a block"),
            ((rows.fixed_term > 0) & ~has_complex, "a fixed term (EUR) counts only outside blocks"),
        ):
            if is_unused.any():
                warn(f"line {is_unused.idxmax()}: {text}, so it is ignored", self.file.path)


def _refuse_first(file: File, is_wrong: pd.Series, text: str) -> None:
    if is_wrong.any():
        raise file.fault(int(is_wrong.idxmax()), text)
