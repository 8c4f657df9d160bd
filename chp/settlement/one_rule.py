"""Take one rule's prices back out of a comparison."""

import xarray as xr

from chp.results.limit_tables import with_own_limits


def is_one_rule(result: xr.Dataset) -> bool:
    """Whether this is a comparison of which one rule has been selected."""
    return (
        result.attrs.get("chp_kind") == "comparison" and "rule" in result.coords and not result["rule"].ndim
    )


def with_own_schedule(part: xr.Dataset) -> xr.Dataset:
    """One rule of a comparison, with only its own limits, and its own schedule if it makes one."""
    part, prefix = with_own_limits(part), f"{part['rule'].item()}_"
    return part.assign(
        {name.removeprefix(prefix): part[name] for name in map(str, part) if name.startswith(prefix)}
    )
