"""The generators' terms in all priced rows, as one sparse matrix."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from chp.model.algebra import in_each_step, membership
from chp.model.plans import Plans
from chp.model.priced_rows import PRODUCTS, Quantities

# What a row may name of single generators: the MW of each product but the last, and then the switches.
OUTPUTS = ("power", "reserve_up", "reserve_down")
SWITCHES = ("commitment", "startup", "shutdown")


@dataclass(frozen=True)
class GeneratorTerms:
    """`matrix` has a row for each (generator, quantity, time), and a column for each price.

    The quantities are the first `products`, and then the `SWITCHES` up to the last that a row names.
    """

    matrix: sp.csr_array
    shape: tuple[int, int, int]
    products: int
    initial_on: np.ndarray

    @classmethod
    def of(
        cls, terms: Quantities, zone: np.ndarray, initial_on: np.ndarray, products: int, steps: int
    ) -> "GeneratorTerms":
        """A generator has the terms of what is sold in its zone, and those that name it."""
        rows, zones = terms[PRODUCTS[0]].shape[0], terms[PRODUCTS[0]].shape[1] // steps
        in_zone, nothing = (
            in_each_step(membership(zone, zones), steps),
            sp.csr_array((rows, len(zone) * steps)),
        )
        blocks = [terms[name] @ in_zone if name in terms else nothing for name in PRODUCTS[:products]]
        for product, name in enumerate(OUTPUTS[:products]):
            blocks[product] = blocks[product] + terms.get(name, nothing)
        named = max((at + 1 for at, name in enumerate(SWITCHES) if name in terms), default=0)
        blocks += [terms.get(name, nothing) for name in SWITCHES[:named]]
        shape = (len(zone), len(blocks), steps)
        by_generator = np.arange(np.prod(shape)).reshape(len(blocks), len(zone), steps).transpose(1, 0, 2)
        return cls(sp.csr_array(sp.hstack(blocks).T)[by_generator.ravel()], shape, products, initial_on)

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
        """It is the same for generators with the same terms."""
        size, matrix = self.shape[1] * self.shape[2], self.matrix
        starts = matrix.indptr[generator * size : (generator + 1) * size + 1]
        own = slice(starts[0], starts[-1])
        return np.diff(starts).tobytes() + matrix.indices[own].tobytes() + matrix.data[own].tobytes()

    def of_quantity(self, quantity: int) -> sp.csr_array:
        """The terms of one quantity, by (generator, time) flattened and price."""
        return self.matrix[np.arange(self.matrix.shape[0]).reshape(self.shape)[:, quantity].ravel()]

    def worth(self, row_worth: np.ndarray) -> np.ndarray:
        """What one unit of each quantity earns, by (generator, quantity, time)."""
        return (self.matrix @ row_worth).reshape(self.shape)

    def amounts(self, plans: Plans) -> np.ndarray:
        """How much of each quantity some plans have, by (plan, quantity, time)."""
        if not self.switch_count:
            return plans.quantity
        return np.concatenate(
            [plans.quantity, switches(plans.on, self.initial_on[plans.unit], self.switch_count)], axis=1
        )

    def terms(self, plans: Plans) -> sp.csr_array:
        """The terms of some plans, by (plan, price)."""
        amounts, size = self.amounts(plans), self.shape[1] * self.shape[2]
        entries = (amounts.ravel(), self._rows(plans.unit), np.arange(len(amounts) + 1) * size)
        return sp.csr_array(sp.csr_array(entries, (len(amounts), self.matrix.shape[0])) @ self.matrix)

    def profit(self, plans: Plans, row_worth: np.ndarray) -> np.ndarray:
        return np.einsum("gqt,gqt->g", self.amounts(plans), self.worth(row_worth)[plans.unit]) - plans.cost


def switches(on: np.ndarray, initial_on: np.ndarray, count: int = len(SWITCHES)) -> np.ndarray:
    """The first `SWITCHES` of some commitments, by (generator, switch, time)."""
    if count == 1:
        return 1.0 * on[:, None]
    change = np.diff(1.0 * on, prepend=initial_on[:, None])
    return np.stack([on, change.clip(0), (-change).clip(0)][:count], axis=1)
