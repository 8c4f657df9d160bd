"""What the stored values of a variable mean under the NetCDF and CF conventions.

Fill values and values outside a valid range become blanks, packed integers are unpacked, and bytes
become text. A variable may be as the file has it, or as xarray leaves it: xarray unpacks, but knows
neither default fill values nor valid ranges. The attributes that have been applied are dropped, so
decoding twice changes nothing.
"""

from collections.abc import Hashable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from netCDF4 import default_fillvals

from chp.case.decimals import is_narrow, widened
from chp.case.schema import POSITIONS, TABLES
from chp.errors import InputError, Problem, warn

_FILL = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset")
_CONVENTIONS = frozenset((*_FILL, *_PACKING, "valid_range", "valid_min", "valid_max", "_Unsigned"))
_CASE_DIMENSIONS = (*TABLES, *POSITIONS, "time")


def decoded(data: xr.Dataset, source: object = "") -> xr.Dataset:
    """Decode all variables but the user's `x_` ones. Return the same Dataset if nothing changes."""
    changed = {}
    for name, variable in data.variables.items():
        if (
            not str(name).startswith("x_")
            and (new := decoded_variable(name, variable, source)) is not variable
        ):
            changed[name] = new
    if changed:
        variables = {**data.variables, **changed}
        labels = {name: variables.pop(name) for name in data.coords}
        data = xr.Dataset(variables, labels, data.attrs)
    if any(isinstance(value, bytes) for value in data.attrs.values()):
        data = data.assign_attrs(_text_attributes(data.attrs, source))
    return data


def decoded_variable(name: Hashable, variable: xr.Variable, source: object = "") -> xr.Variable:
    """Decode one variable. Return the same object if nothing changes."""
    if not isinstance(variable.dtype, np.dtype):
        return variable
    if variable.dtype.kind in "SOU":
        return _text(str(name), variable, source)
    if variable.dtype.kind in "iuf":
        return _numbers(str(name), variable, source)
    return variable


def _text(name: str, variable: xr.Variable, source: object) -> xr.Variable:
    values, dims = variable.values, variable.dims
    padded = "char_dim_name" in variable.encoding
    if not padded and pd.api.types.infer_dtype(values.ravel()) not in ("bytes", "mixed"):
        return variable
    if values.dtype == "S1" and dims and dims[-1] not in _CASE_DIMENSIONS and values.size:
        values, dims = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0], dims[:-1]
    items = values.ravel().tolist()
    if not padded and not any(isinstance(item, bytes) for item in items):
        return variable
    texts = np.array(_strings(name, items, source), object).reshape(values.shape)
    return xr.Variable(dims, texts, {key: value for key, value in variable.attrs.items() if key not in _FILL})


def _strings(name: str, items: list[Any], source: object) -> list[Any]:
    """Decode bytes and strip their padding: C pads with zero bytes, and Fortran with spaces."""
    items = [item.partition(b"\0")[0] if isinstance(item, bytes) else item for item in items]
    try:
        texts = [item.decode() if isinstance(item, bytes) else item for item in items]
    except UnicodeDecodeError:
        warn(Problem("is not UTF-8, and was read in Windows' Western code page (cp1252)", name), source)
        texts = [item.decode("cp1252", "replace") if isinstance(item, bytes) else item for item in items]
    return [text.rstrip(" ") if isinstance(text, str) else text for text in texts]


def _text_attributes(attrs: Mapping[Any, Any], source: object) -> dict[Any, str]:
    return {
        key: _strings(key, [value], source)[0] for key, value in attrs.items() if isinstance(value, bytes)
    }


def _numbers(name: str, variable: xr.Variable, source: object) -> xr.Variable:
    plain = variable.dtype == float and not variable.encoding
    if plain and _CONVENTIONS.isdisjoint(variable.attrs):
        return variable
    stored = _Stored(name, variable, source)
    values = stored.unpacked()
    blank = stored.filled()
    if (invalid := stored.out_of_range(values) & ~blank).any():
        text = f"{invalid.sum()} of its values lie outside its valid range, and count as missing"
        warn(Problem(text, name), source)
        blank = blank | invalid
    attrs = {key: value for key, value in variable.attrs.items() if key not in _CONVENTIONS}
    if blank.any():
        values = np.where(blank, np.nan, values)
        attrs.pop("dtype", None)  # or xarray would turn the blanks of a boolean into True
    elif values is stored.given and len(attrs) == len(variable.attrs):
        return variable
    return xr.Variable(variable.dims, values, attrs)


class _Stored:
    """A numeric variable as a file holds it, with the attributes that say how to read it."""

    def __init__(self, name: str, variable: xr.Variable, source: object) -> None:
        self.name, self.variable, self.source = name, variable, source
        self.given = variable.values
        self.dtype = np.dtype(variable.encoding.get("dtype", variable.dtype))
        self.unpacked_by_xarray = any(key in variable.encoding for key in _PACKING)

    def attribute(self, key: str, count: int | None = 1) -> np.ndarray:
        """Return the `count` numbers of an attribute (None: any count), or an empty array if it is absent."""
        absent = self.variable.encoding.get(key, ()) if key in _PACKING else ()
        given = self.variable.attrs.get(key, absent)
        try:
            numbers = np.ravel(given if given is not None else ())
            numbers = numbers if numbers.dtype.kind in "iuf" else numbers.astype(float)
            if count is None or len(numbers) in (0, count):
                return self._unsigned(numbers) if key not in _PACKING else numbers
        except (TypeError, ValueError):
            pass
        wanted = "two numbers" if count == 2 else "a number"
        raise InputError(Problem(f"its {key} must be {wanted}, not {given!r:.40}", self.name), self.source)

    def _unsigned(self, numbers: np.ndarray) -> np.ndarray:
        """Apply the `_Unsigned` attribute, by which classic NetCDF files mark unsigned integers."""
        marked = str(self.variable.attrs.get("_Unsigned")).lower() == "true"
        if marked and numbers.dtype.kind == self.given.dtype.kind == "i":
            return numbers.astype(f"u{self.given.dtype.itemsize}")
        return numbers

    def packing(self) -> tuple[np.number, np.number]:
        scale, offset = (self.attribute(key) for key in _PACKING)
        return scale[0] if len(scale) else np.float64(1), offset[0] if len(offset) else np.float64(0)

    def values(self) -> np.ndarray:
        """Return the values as the file stored them, undoing any unpacking by xarray.

        Values that have been edited since xarray read them come out fractional.
        """
        if not self.unpacked_by_xarray:
            return self._unsigned(self.given)
        scale, offset = map(float, self.packing())
        with np.errstate(all="ignore"):
            packed = (self.given.astype(float) - offset) / scale
            noise = 4 * (np.spacing(np.abs(self.given) + abs(offset))) / abs(scale)
            return np.where(np.abs(packed - packed.round()) <= noise, packed.round(), packed)

    def unpacked(self) -> np.ndarray:
        values = self.values()
        scale, offset = (float(widened(np.asarray(number))) for number in self.packing())
        if (scale, offset) == (1, 0):
            return self._restored(values)
        with np.errstate(all="ignore"):
            numbers = widened(values) * scale + offset
            if not np.isfinite([scale, offset]).all():
                return numbers
            # A whole number of tenths has one decimal, whatever the binary product comes to.
            places = max(-int(Decimal(repr(number)).as_tuple().exponent) for number in (scale, offset))
            exact = (values == values.round()) & (places <= 12)
            return np.where(exact, np.round(numbers, min(places, 12)), numbers)

    def _restored(self, values: np.ndarray) -> np.ndarray:
        """Restore the integers that xarray made floats for having a fill value, and widen narrow floats."""
        if values.dtype.kind == "f" and self.dtype.kind in "iu":
            whole = (values == values.round()) & (np.abs(values) < 2**53)
            if whole.all():
                return values.astype(np.int64)
        return widened(values) if is_narrow(values.dtype) else values

    def filled(self) -> np.ndarray:
        """Return a mask of the cells that hold a fill value or a `missing_value`."""
        values = self.values()
        filled = np.zeros(values.shape, bool)
        for mark in (*self._default_fill(), *(value for key in _FILL for value in self.attribute(key, None))):
            with np.errstate(over="ignore"):
                filled |= values == (values.dtype.type(mark) if values.dtype.kind == "f" else mark)
        return filled

    def _default_fill(self) -> np.ndarray:
        """Return NetCDF's default fill value, or an empty array if it does not apply to this variable."""
        attrs, encoding, code = self.variable.attrs, self.variable.encoding, self.dtype.str[1:]
        named = "_FillValue" in attrs or encoding.get("_FillValue") is not None
        # Bytes have no default. That of a short integer may be a real value, outside a file.
        if str(attrs.get("dtype")) == "bool":
            shortest = 1
        elif "dtype" in encoding:
            shortest = 2
        else:
            shortest = 4
        if named or self.dtype.itemsize < shortest or self.dtype.kind not in "iuf" or code == "f2":
            return np.zeros(0)
        return self._unsigned(np.array([default_fillvals.get(code, np.nan)], self.dtype))

    def out_of_range(self, unpacked: np.ndarray) -> np.ndarray:
        both = self.attribute("valid_range", 2)
        least, most = (both[:1], both[1:]) if len(both) else map(self.attribute, ("valid_min", "valid_max"))
        outside = np.zeros(unpacked.shape, bool)
        for bound, beyond in ((least, np.less), (most, np.greater)):
            if len(bound):
                # A range is in packed terms, unless its type shows that it cannot be.
                in_real_terms = bound.dtype.kind == "f" and self.dtype.kind in "iu"
                outside |= beyond(unpacked if in_real_terms else widened(self.values()), widened(bound)[0])
        return outside
