"""The generators' terms in all priced rows, as one sparse matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
import xarray as xr

from chp.case import reserves
from chp.case.schema import RESERVES
from chp.model.algebra import in_each_step, membership
from chp.model.plans import Plans
from chp.model.priced_rows import ENERGY, Quantities

# What a row may name of single generators, beside their `power` and their `reserve_quantities`.
SWITCHES = ("commitment", "startup", "shutdown")


def reserve_quantities(case: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the names that a row may use for spinning reserve, each with a mask of the products in it.

    There is a name for each product, and one for each direction.
    """
    names, direction = reserves.names(case), reserves.directions(case)
    spinning = names[direction != reserves.NON_SPINNING]
    by_direction = {f"reserve_{RESERVES[way]}": direction == way for way in (reserves.UP, reserves.DOWN)}
    return {f"reserve_{name}": names == name for name in spinning} | by_direction


@dataclass(frozen=True)
class GeneratorTerms:
    """`matrix` has a row for each (generator, quantity, time), and a column for each price.

    The quantities are the market's `products`, and then the `SWITCHES` up to the last that a row names.
    """

    matrix: sp.csr_array
    shape: tuple[int, int, int]
    products: int
    initial_on: np.ndarray

    @classmethod
    def of(
        cls,
        terms: Quantities,
        zone: np.ndarray,
        initial_on: np.ndarray,
        products: Mapping[str, Sequence[str]],
        steps: int,
    ) -> "GeneratorTerms":
        """Build the matrix. A generator has the terms on what is sold in its zone, and those that name it.

        Each of the `products` comes with the quantities of single generators that it is part of.
        """
        rows, zones = terms[ENERGY].shape[0], terms[ENERGY].shape[1] // steps
        in_zone = in_each_step(membership(zone, zones), steps)
        nothing = sp.csr_array((rows, len(zone) * steps))
        blocks = [
            sum(
                (terms[name] for name in parts if name in terms),
                terms[sold] @ in_zone if sold in terms else nothing,
            )
            for sold, parts in products.items()
        ]
        named = max((at + 1 for at, name in enumerate(SWITCHES) if name in terms), default=0)
        blocks += [terms.get(name, nothing) for name in SWITCHES[:named]]
        shape = (len(zone), len(blocks), steps)
        by_generator = np.arange(np.prod(shape)).reshape(len(blocks), len(zone), steps).transpose(1, 0, 2)
        return cls(sp.csr_array(sp.hstack(blocks).T)[by_generator.ravel()], shape, len(products), initial_on)

    @property
    def switch_count(self) -> int:
        return self.shape[1] - self.products

    def take(self, generators: np.ndarray) -> "GeneratorTerms":
        shape = (len(generators), *self.shape[1:])
        matrix = self.matrix[self._rows(generators)]
        return replace(self, matrix=matrix, shape=shape, initial_on=self.initial_on[generators])

    def _rows(self, generators: np.ndarray) -> np.ndarray:
        size = self.shape[1] * self.shape[2]
        return (generators[:, None] * size + np.arange(size)).ravel()

    def fingerprint(self, generator: int) -> bytes:
        """Return a key that is equal for generators with the same terms."""
        size, matrix = self.shape[1] * self.shape[2], self.matrix
        starts = matrix.indptr[generator * size : (generator + 1) * size + 1]
        entries = slice(starts[0], starts[-1])
        return np.diff(starts).tobytes() + matrix.indices[entries].tobytes() + matrix.data[entries].tobytes()

    def of_quantity(self, quantity: int) -> sp.csr_array:
        """Return the terms of one quantity, by (generator, time) flattened and price."""
        return self.matrix[np.arange(self.matrix.shape[0]).reshape(self.shape)[:, quantity].ravel()]

    def worth(self, row_worth: np.ndarray) -> np.ndarray:
        """Return what one unit of each quantity earns, by (generator, quantity, time)."""
        return (self.matrix @ row_worth).reshape(self.shape)

    def amounts(self, plans: Plans) -> np.ndarray:
        """Return how much of each quantity some plans have, by (plan, quantity, time)."""
        if not self.switch_count:
            return plans.quantity
        return np.concatenate(
            [plans.quantity, switches(plans.on, self.initial_on[plans.unit], self.switch_count)], axis=1
        )

    def terms(self, plans: Plans) -> sp.csr_array:
        """Return the terms of some plans in the priced rows, by (plan, price)."""
        amounts, size = self.amounts(plans), self.shape[1] * self.shape[2]
        entries = (amounts.ravel(), self._rows(plans.unit), np.arange(len(amounts) + 1) * size)
        return sp.csr_array(sp.csr_array(entries, (len(amounts), self.matrix.shape[0])) @ self.matrix)

    def profit(self, plans: Plans, row_worth: np.ndarray) -> np.ndarray:
        return np.einsum("gqt,gqt->g", self.amounts(plans), self.worth(row_worth)[plans.unit]) - plans.cost


def switches(on: np.ndarray, initial_on: np.ndarray, count: int = len(SWITCHES)) -> np.ndarray:
    """Return the first `count` of commitment, starts and stops, by (generator, switch, time)."""
    if count == 1:
        return 1.0 * on[:, None]
    change = np.diff(1.0 * on, prepend=initial_on[:, None])
    return np.stack([on, change.clip(0), (-change).clip(0)][:count], axis=1)
