"""Kelley's cutting planes (thesis 3.3.2): go to the maximum of the master, add its cut, and repeat."""

from dataclasses import dataclass
from typing import NoReturn

from chp.hull.search import Method, Search, Stop


@dataclass(frozen=True, kw_only=True)
class Kelley(Method):
    """The next prices are the model's maximum over all of Q, (3.10)."""

    name = "kelley"

    def run(self, search: Search) -> NoReturn:
        while search.evaluate(search.anywhere()).new_cuts:
            pass
        raise Stop("stalled")
