"""Read the `units` attribute of a field, and convert its values to the unit that the schema gives it.

Two units convert if their powers agree. Currencies never do, as that would take an exchange rate.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import xarray as xr

from chp.case.decimals import tidied
from chp.case.schema import FIELDS, PRICE, Field
from chp.case.units import DOLLARS, parse
from chp.errors import Problem, warn

_UNSTATED = ("", "-", "none", "n/a", "unknown")


class SchemaUnit(str):
    """The `units` that validation itself has put on a field.

    xarray carries attributes through arithmetic, so `case["ramp_up"] = case["power_max"] / 2` comes
    labelled MW. The type tells such a leftover from a unit that somebody has stated.
    """

    __slots__ = ()


def stated_unit(variable: xr.Variable) -> str:
    """Return the `units` that the file or the user has given a variable; empty if none."""
    text = variable.attrs.get("units")
    if text is None or isinstance(text, SchemaUnit):
        return ""
    text = (text.decode(errors="replace") if isinstance(text, bytes) else str(text)).strip()
    return "" if text.lower() in _UNSTATED else text


def without_copied_units(data: xr.Dataset, source: object) -> xr.Dataset:
    """Return a case that xarray has stored, without the `units` that one field has taken from another.

    A file loses the type `SchemaUnit`, so there only its spelling tells chp's own label. The user may have
    written the same, which is why there is a warning.
    """
    labels = {
        str(name): label
        for name, variable in data.variables.items()
        if name in FIELDS and isinstance(label := variable.attrs.get("units"), str)
    }
    plain = {name: label for name, label in labels.items() if not isinstance(label, SchemaUnit)}
    is_from_chp = "chp_kind" in data.attrs or plain.get("price_cap") == PRICE
    if not is_from_chp or 2 * len(plain) <= len(labels):
        return data
    schema_units = {field.unit for field in FIELDS.values() if field.unit}
    if not {"storage", "fuel"} & set(data.sizes):
        # Nothing in this case or its results is in MWh, which is a common slip for MW.
        schema_units.remove("MWh")
    data = data.copy()
    for name, label in plain.items():
        field = FIELDS[name]
        if label in schema_units and parse(field.unit) and _factor(label, field) != 1:
            text = (
                f"its units, '{label}', look copied from another field by xarray, so its values are taken "
                f"to be in {field.unit}; if they are, set the attribute to that"
            )
            warn(Problem(text, name), source)
            del data.variables[name].attrs["units"]
    return data


def in_schema_unit(
    field: Field, variable: xr.Variable, problems: list[Problem], source: object
) -> xr.Variable:
    """Return the variable in the field's own unit. If its unit does not fit, that is added to `problems`."""
    if variable.dtype.kind == "m" and field.unit == "h":
        return xr.Variable(variable.dims, variable.values / np.timedelta64(1, "h"), variable.attrs)
    stated = stated_unit(variable)
    if stated in ("", field.unit) or variable.dtype.kind not in "iufO" or parse(field.unit) is None:
        return variable
    factor = _factor(stated, field)
    if factor is None:
        text = (
            f"its units, '{stated:.40}', do not convert to {field.unit}; correct the values or the attribute"
        )
        problems.append(Problem(text, field.name))
    if factor in (None, 1):
        return variable
    try:
        values = tidied(variable.values.astype(float) * float(factor.numerator) / float(factor.denominator))
    except (TypeError, ValueError, OverflowError):
        return variable  # not numbers, which validation goes on to say
    warn(Problem(f"converted from {stated} to {field.unit}", field.name), source)
    attrs = {key: value for key, value in variable.attrs.items() if key not in ("dtype", "actual_range")}
    return xr.Variable(variable.dims, values, attrs)


def _factor(stated: str, field: Field) -> Fraction | None:
    given, wanted = parse(stated), parse(field.unit)
    if not given or not wanted or given.powers != wanted.powers:
        return None
    factor = given.size / wanted.size
    # A loss compounds, so one per day is not 24 times that per hour.
    if field.unit == "fraction/h" and factor not in (1, Fraction(1, 100)):
        return None
    # A percentage here would be an efficiency, which is the inverse.
    if field.name == "heat_rate" and given._replace(substance="") == parse("%"):
        return None
    return factor


def currency_problems(data: xr.Dataset) -> Iterator[Problem]:
    """Report fields in another currency than the case's, or than that of the first field to name one."""
    of_case = parse(str(data.attrs.get("currency", "")))
    currency, named_by = of_case.currency if of_case else "", "the case's currency"
    for name, variable in data.variables.items():
        stated = stated_unit(variable) if name in FIELDS else ""
        unit = parse(stated) if stated else None
        if not unit or not unit.currency:
            continue
        if not currency or (currency == "$" and unit.currency in DOLLARS):
            currency, named_by = unit.currency, str(name)
        elif unit.currency != currency and not (unit.currency == "$" and currency in DOLLARS):
            yield Problem(f"is in {stated}, but {named_by} is {currency}; use one currency", str(name))
