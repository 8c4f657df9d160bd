"""The loop for rows that are too many to write down, such as a grid's limits after each outage."""

from collections.abc import Callable, Sized
from typing import TypeVar

Answer = TypeVar("Answer")
Rows = TypeVar("Rows", bound=Sized)


def solve_lazily(
    solve: Callable[[], Answer], broken: Callable[[Answer], Rows | None], add: Callable[[Rows], object]
) -> Answer:
    """Solve, add the rows that the answer breaks, and repeat until it breaks none.

    `broken` returns None for an answer that is final as it is, such as one that a time limit cut short.
    """
    while rows := broken(answer := solve()):
        add(rows)
    return answer
