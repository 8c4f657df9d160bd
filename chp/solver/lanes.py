"""Two searches side by side, with an outcome that does not depend on which is quicker.

Each *lane* has a clock that counts its work (see `Meter`), and stamps what it finds with that clock. A lane
sees the other's findings up to its own clock less a `lag`, and waits if the other has not come that far. So
every run makes the same decisions, on any number of cores.
"""

import threading
from collections.abc import Callable
from math import inf
from typing import Generic, TypeVar

from chp.solver.aside import meanwhile

Finding = TypeVar("Finding")


class Lane(Generic[Finding]):
    """One search's work clock and findings.

    A lane that runs alone has no `other`. One that is `cancelled` should return as soon as it can.
    """

    def __init__(self, lag: float = 0.0, *, leads: bool = True) -> None:
        self.clock, self.leads, self.cancelled = 0.0, leads, False
        self.other: Lane[Finding] | None = None
        self._lag, self._moved = lag, threading.Condition()
        self._found: list[tuple[float, Finding]] = []

    def spend(self, work: float) -> None:
        with self._moved:
            self.clock += work
            self._moved.notify()

    def publish(self, finding: Finding) -> None:
        self._found.append((self.clock, finding))

    def findings(self, *, waiting: bool = True) -> list[tuple[float, Finding]]:
        """Return the findings that this lane may see by now, by stamp. Without `waiting`, all so far."""
        # The lead may be in a long solve, and the helper should not stand idle meanwhile.
        lag = self._lag if self.leads else max(self._lag, self.clock / 3)
        of_other = self.other._before(self.clock - lag if waiting else None) if self.other else []
        return sorted(self._found + of_other, key=lambda stamped: stamped[0])

    def _before(self, time: float | None) -> list[tuple[float, Finding]]:
        with self._moved:
            # Windows delivers no signal during a wait without a timeout.
            while time is not None and not self._moved.wait_for(lambda: self.clock >= time, timeout=0.1):
                pass
        return [stamped for stamped in self._found if time is None or stamped[0] < time]


def run_side_by_side(
    lead: Callable[[Lane[Finding]], None], helper: Callable[[Lane[Finding]], None], lag: float
) -> tuple[list[tuple[float, Finding]], list[tuple[float, Finding]]]:
    """Run both until the `lead` returns. Returns the findings up to then, and all of them."""
    first, second = Lane[Finding](lag), Lane[Finding](lag, leads=False)
    first.other, second.other = second, first

    def help_until_done() -> None:
        try:
            helper(second)
        finally:
            second.spend(inf)

    with meanwhile(help_until_done):
        try:
            lead(first)
            first.spend(lag)
            known = first.findings()
        finally:
            second.cancelled = True
            first.spend(inf)
    return known, first.findings(waiting=False)
