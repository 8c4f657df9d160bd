"""A comparison of rules, as a regulator would ask for it."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.statistics import digest, selection, totals
from chp.errors import first_few
from chp.results.noise import HALF_CENT

_COLUMNS = {
    "bill": "total_bill",
    "make-whole": "total_make_whole",
    "lost opportunity": "total_uplift",
    "for energy": "consumer_payment",
    "for reserve": "reserve_payment",
    "for constraints": "constraint_payment",
    "congestion rent": "congestion_rent",
    "its shortfall": "network_shortfall",
    "mean price": "mean_price",
    "volatility": "price_volatility",
}
_ONLY_IF_ANY = ("reserve_payment", "congestion_rent", "network_shortfall")


def rule_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the totals with a row for each rule and scenario. "Lost opportunity" is the total uplift."""
    sums = totals.totals(result)
    table = sums.to_dataframe([dim for dim in ("scenario", "rule") if dim in sums.dims])
    shown = {
        name: title
        for title, name in _COLUMNS.items()
        if name in table and (name not in _ONLY_IF_ANY or (table[name].abs() > HALF_CENT).any())
    }
    return table[list(shown)].rename(columns=shown)


def by_rule(data: xr.DataArray) -> pd.DataFrame:
    """Return an array over `rule` and one more dimension as a table, with a column for each rule."""
    (dim,) = selection.other_dims(data, "rule")
    rows = pd.Index(selection.names(data[dim].values), name=str(dim))
    return pd.DataFrame(data.transpose(dim, "rule").values, rows, selection.names(data["rule"].values))


def gains(result: xr.Dataset, by: str, against: str) -> pd.DataFrame:
    """Return each group's gain under each other rule, with make-whole, the most affected first."""
    table = by_rule(totals.profits(result, by, against)).drop(columns=against).fillna(0.0)
    size = table.abs().max(axis=1)
    return table.iloc[np.argsort(-size.to_numpy(), kind="stable")[: int((size > HALF_CENT).sum())]].rename(
        index={"": f"(no single {by})"}
    )


def gains_with_consumers(result: xr.Dataset, against: str) -> pd.DataFrame:
    """Return the gains by technology, below a row for consumers, who gain what their bill falls by."""
    bill = totals.totals(result)["total_bill"].to_series()
    consumers = (bill[against] - bill.drop(against)).to_frame("consumers").T
    return pd.concat([consumers, gains(result, "technology", against)]).rename_axis(index="who", columns=None)


def price_differences(result: xr.Dataset) -> pd.DataFrame:
    """Return the zones and steps in which the European and the hull prices differ, the largest gap first."""
    prices = {rule: result["energy_price"].sel(rule=rule, drop=True) for rule in ("european", "convex-hull")}
    columns = {"step": digest.step_names(result), **prices, "difference": result["price_difference"]}
    table = digest.frame(columns, "zone").drop(columns="time")
    size = table["difference"].abs().round(9).to_numpy()
    return table.iloc[
        np.argsort(-size, kind="stable")[: np.count_nonzero(size >= 0.5 / 10 ** digest.digits(result))]
    ]


def costliest_days(study: xr.Dataset, name: str, count: int) -> pd.DataFrame:
    """Return a total by day and rule, on the days on which it is highest under any rule."""
    table = by_rule(study[name]).dropna(how="all")
    return table.iloc[np.argsort(-table.max(axis=1).to_numpy(), kind="stable")[:count]]


def days_cut_short(study: xr.Dataset) -> pd.DataFrame:
    """Return each day's schedule, and each rule on a scheduled day, that failed or is not optimal."""
    rows = []
    for at, day in enumerate(selection.names(study["day"].values)):
        stages = [("schedule", study["schedule_status"].values[at], study["schedule_error"].values[at])]
        if not stages[0][2]:
            status, error = (np.atleast_1d(study[name].variable.isel(day=at)) for name in ("status", "error"))
            stages += zip(np.atleast_1d(study["rule"]), status, error, strict=True)
        rows += [(day, *stage) for stage in stages if stage[1] not in ("optimal", "given")]
    return pd.DataFrame(rows, columns=["day", "stage", "status", "reason"])


def left_short(result: xr.Dataset, most: int = 3) -> list[str]:
    """Say for each rule who loses money before any side payment, the largest loss first."""
    names, texts = selection.names(result["participant"].values), []
    for loss in result["make_whole"].transpose("rule", "participant").values:
        losers = np.argsort(-loss, kind="stable")[: np.count_nonzero(loss > HALF_CENT)]
        texts.append(first_few((f"{names[at]} ({loss[at]:,.2f})" for at in losers), most) or "nobody")
    return texts
