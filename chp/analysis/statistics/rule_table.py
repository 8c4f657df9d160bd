"""A comparison of rules, as a regulator would ask for it."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.statistics import digest, selection

_COLUMNS = {
    "consumers pay": "consumer_payment",
    "reserve is paid": "reserve_payment",
    "constraints pay": "constraint_payment",
    "make-whole": "total_make_whole",
    "lost opportunity": "total_uplift",
    "congestion rent": "congestion_rent",
}
_CENT = 0.005


def rule_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each rule. The lost opportunity is the total uplift."""
    table = pd.DataFrame(
        {"mean price": digest.mean_price(digest.own_part(result), "rule").values},
        selection.names(result["rule"].values),
    )
    if "european_volume_bought" in result:
        own = result.sel(rule="european").assign(volume_bought=result["european_volume_bought"])
        table.loc["european", "mean price"] = float(digest.mean_price(digest.own_part(own)))
    for title, name in _COLUMNS.items():
        if name in result and (name != "reserve_payment" or result[name].values.any()):
            table[title] = result[name].values
    return table


def left_short(result: xr.Dataset, most: int = 3) -> list[str]:
    """For each rule, who loses money before any side payment, the largest loss first."""
    names, texts = selection.names(result["participant"].values), []
    for loss in result["make_whole"].transpose("rule", "participant").values:
        losers = np.argsort(-loss, kind="stable")[: np.count_nonzero(loss > _CENT)]
        more = f" and {len(losers) - most:,} more" if len(losers) > most else ""
        texts.append(", ".join(f"{names[at]} ({loss[at]:,.2f})" for at in losers[:most]) + more or "nobody")
    return texts
