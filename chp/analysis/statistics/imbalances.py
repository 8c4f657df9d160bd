"""What a result says of shed load, spilled power, reserve that is short and overloaded lines, in words."""

import xarray as xr

from chp.results.noise import POWER_NOISE


def imbalances_in(result: xr.Dataset) -> dict[str, str]:
    """Return the result's imbalance variables, each with the words that follow an amount of it."""
    shed_at = "its lost-load price" if "lost_load_price" in result else "the price cap"
    short_at = "its penalty" if "requirement_penalty" in result else "the price cap"
    words = {
        "shed": f"load shed at {shed_at}",
        "spilled": "power spilled at the price floor",
        "reserve_short": f"reserve short at {short_at}",
        "line_overload": "line overload at its overload price",
    }
    return {name: text for name, text in words.items() if name in result}


def european_imbalances(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the imbalances of a comparison's European schedule beyond rounding, keyed by their words."""
    powers = {text: result.get(f"european_{name}") for name, text in imbalances_in(result).items()}
    return {
        text: power for text, power in powers.items() if power is not None and (power > POWER_NOISE).any()
    }
