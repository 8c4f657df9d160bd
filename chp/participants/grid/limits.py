"""A list of a grid's limits."""

from dataclasses import dataclass, fields, replace

import numpy as np

# In the place of an outage, for a limit that holds while all lines are there.
BASE_CASE = -1

OVERLOAD_NOISE = 1e-7  # MW by which a flow may exceed its limit through a solver's rounding


@dataclass(frozen=True)
class Limits:
    """Each holds `sign` times the flow on `line` to its capacity, in one `step`, after the loss of `outage`.

    That flow is the line's own plus `lodf` times the lost line's: the line outage distribution factor.
    `price` is the limit's multiplier, per MWh and not below 0.
    """

    line: np.ndarray
    outage: np.ndarray
    step: np.ndarray
    sign: np.ndarray
    lodf: np.ndarray
    price: np.ndarray

    @classmethod
    def of(
        cls, line: np.ndarray, outage: np.ndarray, step: np.ndarray, sign: np.ndarray, lodf: np.ndarray
    ) -> "Limits":
        return cls(line, outage, step, sign.astype(int), lodf, np.zeros(len(line)))

    @classmethod
    def none(cls) -> "Limits":
        empty = np.zeros(0, int)
        return cls.of(empty, empty, empty, empty, np.zeros(0))

    @classmethod
    def join(cls, parts: list["Limits"]) -> "Limits":
        columns = ([getattr(part, field.name) for part in (cls.none(), *parts)] for field in fields(cls))
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.line)

    def __add__(self, other: "Limits") -> "Limits":
        return Limits.join([self, other])

    def take(self, which: np.ndarray) -> "Limits":
        return Limits(*(getattr(self, field.name)[which] for field in fields(self)))

    def priced(self, price: np.ndarray) -> "Limits":
        return replace(self, price=price)

    def binding(self) -> "Limits":
        return self.take(self.price > 0)

    def distinct(self) -> "Limits":
        """Return the limits without duplicates, keeping the first of each."""
        keys = np.column_stack([self.step, self.line, self.outage, self.sign])
        return self.take(np.sort(np.unique(keys, axis=0, return_index=True)[1]))

    def flows(self, flows: np.ndarray) -> np.ndarray:
        """Return the signed flow that each limit bounds, from the lines' flows by (line, time)."""
        return self.sign * (flows[self.line, self.step] + self.lodf * flows[self.outage, self.step])
