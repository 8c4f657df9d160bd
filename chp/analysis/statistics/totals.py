"""What each rule costs, and who gains by it, in a settlement, a comparison or a study."""

import numpy as np
import xarray as xr

from chp.analysis import statistics
from chp.analysis.statistics import clock, digest, selection
from chp.case import arrays
from chp.case.days import chosen_days
from chp.errors import InputError, unknown

BILL = ("consumer_payment", "reserve_payment", "constraint_payment", "total_make_whole")
_OTHER_TOTALS = ("total_uplift", "uplift_in_doubt", "congestion_rent", "network_shortfall", "schedule_cost")
_GROUPS = {"participant": "participant", "technology": "participant_technology", "zone": "participant_zone"}
# Most markets today pay the duals of a fixed commitment, and exchanges follow the European rule.
_RULES_IN_USE = ("european", "fixed-commitment")


def comparable_days(result: xr.Dataset) -> xr.Dataset:
    """Return a study's days on which every rule has prices. Only sums over those can be compared."""
    if result.attrs.get("chp_kind") != "study":
        return result
    if "day" not in result.dims:
        return chosen_days(result)
    priced = result["total_bill"].notnull()
    return chosen_days(result.isel(day=priced.all(selection.other_dims(priced, "day")).values))


def _over_days(data: xr.DataArray) -> xr.DataArray:
    return data.sum("day", min_count=1) if "day" in data.dims else data


def _settled(result: xr.Dataset) -> xr.Dataset:
    if "total_make_whole" not in result:
        raise InputError("this needs a settlement, a comparison or a study", arrays.source(result))
    return comparable_days(result)


def totals(result: xr.Dataset) -> xr.Dataset:
    result = _settled(result)
    sums = {name: _over_days(result[name]) for name in (*BILL, *_OTHER_TOTALS) if name in result}
    bill = sum(sums[name] for name in BILL if name in sums)
    prices = price_figures(result, by_day=False) if "energy_price" in result else {}
    table = xr.Dataset({"total_bill": bill, **sums, **prices}).reset_coords(drop=True)
    return table.assign_attrs({"days": result.sizes["day"]} if "day" in result.dims else {})


def price_figures(result: xr.Dataset, *, by_day: bool) -> dict[str, xr.DataArray]:
    """Return the mean price by load, and the standard deviation over time of each step's mean price."""
    priced = digest.own_part(selection.with_zones(result))
    price = priced["energy_price"]
    hours = clock.weights(priced) * price.notnull().any("zone")
    load = _load(priced).where(price.notnull(), 0.0)
    by_step = statistics.mean(price, load, ["zone"]).fillna(price.mean("zone"))

    def total(data: xr.DataArray) -> xr.DataArray:
        if not by_day:
            return data.sum("time")
        by_label = data.groupby(priced["step_day"].rename("day")).sum()
        return by_label.reindex(day=priced["day"]).transpose(..., "day")

    def mean(data: xr.DataArray, weight: xr.DataArray) -> xr.DataArray:
        weights = total(weight)
        return total(data * weight) / weights.where(weights > 0)

    over_time = mean(by_step, hours)
    centre = over_time.sel(day=priced["step_day"].variable).drop_vars("day") if by_day else over_time
    figures = {
        "mean_price": mean(by_step, load.sum("zone")).fillna(over_time),
        "price_volatility": mean((by_step - centre) ** 2, hours) ** 0.5,
    }
    return {name: data.drop_attrs().assign_attrs(units="currency/MWh") for name, data in figures.items()}


def _load(result: xr.Dataset) -> xr.DataArray:
    """Return the MWh consumed in each step, with the European rule's own purchases under that rule."""
    if "demand" not in result:
        return xr.zeros_like(result["energy_price"])
    load = statistics.load(result)
    if "european_volume_bought" not in result or "rule" not in result.coords:
        return load
    european = statistics.load(result.assign(volume_bought=result["european_volume_bought"]))
    return xr.where(result["rule"] == "european", european, load)


def reference_rule(result: xr.Dataset, against: object = None) -> str:
    """Return the rule that is chosen, or else one that is in use today, or else the first."""
    if "rule" not in result.dims:
        raise InputError("gains against a rule need a result of several rules", arrays.source(result))
    rules = selection.names(result["rule"].values)
    if against is not None and str(against) not in rules:
        raise unknown("rule", against, rules)
    return str(against or next((rule for rule in _RULES_IN_USE if rule in rules), rules[0]))


def profits(result: xr.Dataset, by: str = "participant", against: object = None) -> xr.DataArray:
    if by not in _GROUPS:
        raise unknown("grouping", by, _GROUPS)
    result = _settled(result)
    kept = _over_days(result["profit"] + result["make_whole"])
    if by != "participant":
        group = xr.DataArray(np.asarray(result[_GROUPS[by]].values, object), dims="participant", name=by)
        kept = kept.reset_coords(drop=True).groupby(group).sum(min_count=1)
    if against is not None:
        kept = kept - kept.sel(rule=reference_rule(result, against), drop=True)
    return kept.rename("profit" if against is None else "gain").drop_attrs().assign_attrs(units="currency")
