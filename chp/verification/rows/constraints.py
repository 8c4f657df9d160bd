"""The case's table of constraints, added up term by term from a result."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from chp.case.schema import TERM_QUANTITIES
from chp.errors import Problem
from chp.verification.rows.reading import Reading


class ConstraintCheck:
    """Checks the case's constraints. Arrays are by (constraint, time).

    A sum over a day or over the horizon is held in its first step.
    """

    def __init__(self, read: Reading, result: xr.Dataset) -> None:
        self.read, self.result = read, result
        self.penalty, self.per = read["constraint_penalty"], read["constraint_per"]
        self.stated = np.zeros(self.penalty.shape)
        if "constraint_violation" in result:
            self.stated = result["constraint_violation"].transpose("constraint", "time").values

    def cost(self) -> float:
        hours = np.where(self.per[:, None] == "step", self.read.hours, 1.0)
        return float((np.nan_to_num(self.penalty) * np.abs(self.stated) * hours).sum())

    def faults(self) -> Iterator[Problem]:
        read, sense = self.read, self.read["constraint_sense"][:, None]
        total, size = self._sums()
        short = np.nan_to_num(read["constraint_limit"] - total) * np.where(sense == "<=", -1, 1)
        unpaid = short - np.where(np.isnan(self.penalty), 0, self.stated)
        yield from read.above(
            "constraint", np.where(sense == "==", np.abs(unpaid), unpaid), 0, "is missed", size=size
        )

    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sum of the terms, NaN after the first step of a period, and that of their magnitudes."""
        read = self.read
        total, size = np.zeros((2, *self.penalty.shape))
        place = {str(name): at for at, name in enumerate(read.case["constraint"].values)}
        first = {"step": np.arange(read.steps), "total": np.zeros(read.steps, int)}
        first["day"] = np.searchsorted(read.days(), read.days())
        members = {dim: self._places(dim) for dim in set(TERM_QUANTITIES.values())}
        amounts = {name: self._amount(name) for name in set(read["term_quantity"])}
        terms = (read[f"term_{name}"] for name in ("constraint", "quantity", "member", "coefficient"))
        for constraint, quantity, member, coefficient in zip(*terms, strict=True):
            row = place[constraint]
            term = coefficient * amounts[quantity][members[TERM_QUANTITIES[quantity]][member]]
            if self.per[row] != "step" and quantity != "startup":
                term = term * read.hours
            np.add.at(total[row], first[self.per[row]], term)
            np.add.at(size[row], first[self.per[row]], np.abs(term))
        is_first = np.array([first[per] == np.arange(read.steps) for per in self.per])
        return np.where(is_first, total, np.nan), size

    def _places(self, dim: str) -> dict[str, int]:
        return {str(label): at for at, label in enumerate(self.read.case.indexes.get(dim, ()))}

    def _amount(self, quantity: str) -> np.ndarray:
        """Return a term's quantity by (member, time): a rate, or the number of starts."""
        read, on = self.read, self.result["commitment"].values
        if quantity == "startup":
            # A 0-1 commitment implies its starts. For a fractional one, take those that the result states.
            implied = np.diff(1.0 * on, prepend=(read["initial_on"] | ~read["committable"])[:, None]).clip(0)
            return np.where(
                (on % 1 == 0).all(axis=1, keepdims=True), implied, self.result.get(quantity, implied)
            )
        if quantity == "fuel_use":
            rate, no_load, start = (
                np.nansum(read[name], axis=1, keepdims=True)
                for name in ("heat_rate", "no_load_heat", "startup_heat")
            )
            return (
                rate * self.result["power"].values
                + no_load * on
                + start * self._amount("startup") / read.hours
            )
        return self.result[quantity].values
