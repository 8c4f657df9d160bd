"""One rule of a comparison, or one scenario, as the prices that `chp.price` would have returned."""

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.case.schema import TABLES
from chp.errors import InputError
from chp.hull.gap import relative_gap
from chp.hull.request import Request
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.pricing.rules.convex_hull import hull_prices
from chp.results import accounts, belonging, layout
from chp.results.limit_tables import limit_table, with_own_limits
from chp.results.noise import PRICE_TOLERANCE
from chp.results.user_input import price_vector, starting_from
from chp.scheduling.extension_rows import all_faults
from chp.settlement.one_run import is_one_rule, with_own_schedule

# Joined results keep no tolerance, so their prices count as hull prices up to this gap.
_LOOSEST_GAP = 1e-4


def as_prices(market: Market, result: xr.Dataset) -> xr.Dataset:
    """Return the market's own prices from a result, or from one slice of a joined result."""
    kind = result.attrs.get("chp_kind")
    if is_one_rule(result):
        belonging.require_whole(market, result)
        part, rule = with_own_schedule(result), str(result["rule"].item())
    elif kind == "scenarios" and "scenario" in result.coords and not result["scenario"].ndim:
        part, rule = _own_members(market, with_own_limits(result)), str(result.attrs["rule"])
    else:
        for dim in {"rule", "scenario"} & set(result.dims):
            example = result[dim].values.tolist()[0]
            raise InputError(f"choose one {dim} first, as in .sel({dim}={example!r})", arrays.source(result))
        belonging.require_whole(market, result)
        return result

    status = str(part["status"].item())
    part = part.drop_vars(["rule", "scenario", "status"], errors="ignore")
    if rule == "convex-hull":
        return _with_plans(market, part, status)
    if kind == "scenarios" and rule == "european" and all_faults(market, part)[0]:
        raise InputError("this scenario's outcome is not one of this case", arrays.source(result))
    return part.assign_attrs(chp_kind="prices", rule=rule, status=status)


def _own_members(market: Market, part: xr.Dataset) -> xr.Dataset:
    """A scenario without the members and steps that only the others have."""
    if str(part["error"].item()):
        raise InputError(f"this scenario has no prices: {part['error'].item()}", arrays.source(part))
    for dim in (dim for dim in ("time", *TABLES) if dim in part.dims and dim != "reserve"):
        own, joined = arrays.labels(market.case, dim), part.indexes[dim]
        at = joined.astype(str).get_indexer(own.astype(str))
        if dim == "time" and (at < 0).all():
            at = np.where(np.arange(len(own)) < len(joined), np.arange(len(own)), -1)
        if (at < 0).any():
            raise InputError(f"its {dim} labels are not the case's", arrays.source(part))
        part = part.isel({dim: at}).assign_coords({dim: own})
    part = part.sel(reserve=market.reserve_names) if "reserve" in part.dims else part
    return layout.with_context(layout.without_context(part), market.case)


def _with_plans(market: Market, part: xr.Dataset, status: str) -> xr.Dataset:
    """A joined result keeps no plans, so solve the hull again from its prices."""
    oracle, prices = Oracle(market), price_vector(market, part)
    solved = hull_prices(oracle, starting_from(market, Request(), part))
    gap = relative_gap(market, prices, accounts.lagrangian(oracle, prices, part), solved.attrs["upper_bound"])
    if status == "optimal" and gap > _LOOSEST_GAP:
        raise InputError("these are not the convex hull prices of this case", arrays.source(part))
    if status == "optimal" and np.allclose(
        prices, price_vector(market, solved), rtol=PRICE_TOLERANCE, atol=PRICE_TOLERANCE
    ):
        return solved
    # Hull prices need not be unique. The optimal plans answer all of them, but the shadow prices do not.
    stale = [name for name, data in solved.items() if data.dims == ("limit",)] + layout.price_names(solved)
    kept = [name for name in stale if name in part] + list(limit_table(part))
    return (
        solved.drop_vars(stale)
        .assign({name: part[name].variable for name in kept})
        .assign_attrs(status=status)
    )
