"""What a result says of shed load, spilled power, reserve that is short and overloaded lines, in words."""

import xarray as xr

from chp.results.noise import POWER_NOISE


def imbalances_in(result: xr.Dataset) -> dict[str, str]:
    """The variables that the result has, each with the words that follow an amount of it."""
    shed_at, short_at = (
        own if field in result else "the price cap"
        for field, own in (("lost_load_price", "its lost-load price"), ("requirement_penalty", "its penalty"))
    )
    words = {
        "shed": f"load shed at {shed_at}",
        "spilled": "power spilled at the price floor",
        "reserve_short": f"reserve short at {short_at}",
        "line_overload": "line overload at its overload price",
    }
    return {name: text for name, text in words.items() if name in result}


def european_imbalances(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """In a comparison, those that the European rule's own schedule has beyond rounding, by their words."""
    own = {text: result.get(f"european_{name}") for name, text in imbalances_in(result).items()}
    return {text: power for text, power in own.items() if power is not None and (power > POWER_NOISE).any()}
