"""Find the variables that users' constraints have in a result, without loading a model."""

from collections.abc import Iterator

import xarray as xr

# The units of a constraint's price, by whether its rows run over time.
ROW_PRICE_UNITS = {True: "currency/unit/h", False: "currency/unit"}


def constraint_names(result: xr.Dataset) -> list[str]:
    """The constraints that have a price."""
    priced = [
        str(name)
        for name, data in result.variables.items()
        if data.attrs.get("units") in ROW_PRICE_UNITS.values()
    ]
    return [name.removesuffix("_price") for name in priced if not name.startswith("relaxed_")]


def by_constraint(data: xr.DataArray, name: str) -> Iterator[tuple[str, xr.DataArray]]:
    """Split a price or a violation by constraint. Those of the case's table share one variable."""
    if name != "constraint":
        yield name, data
        return
    if "constraint" not in data.dims:  # one has been selected
        data = data.expand_dims("constraint")
    for label in data["constraint"].values:
        yield str(label), data.sel(constraint=label, drop=True)


def violation_names(result: xr.Dataset) -> list[str]:
    """The variables that say by how much constraints are broken."""
    names = (
        f"{extension}_violation"
        for extension in ("constraint", *result.attrs.get("extensions", "").split("; "))
    )
    return [name for name in names if name in result]
