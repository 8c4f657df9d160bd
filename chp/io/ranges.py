"""Other tools' limits on a sum, such as an interface, as rows of the constraints and terms tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from chp.case.schema import LARGEST


def within_range(
    parts: dict[str, Any],
    name: str,
    low: Any,
    high: Any,
    terms: Sequence[tuple[str, Any, Any]],
    penalty: Any = None,
) -> None:
    """Add `low` <= sum of `terms` <= `high` to `parts`, as a constraint for each side that is ever finite.

    A term is (quantity, member, coefficient).
    """
    for word, sense, given in (("minimum", ">=", low), ("maximum", "<=", high)):
        is_open = np.asarray(given) * (1 if sense == "<=" else -1) >= LARGEST
        if not np.isnan(limit := np.where(is_open, np.nan, given)).all():
            label = f"{name} {word}"
            parts["constraints"][label] = {"sense": sense, "limit": limit[()], "penalty": penalty}
            parts["terms"] += [
                {"constraint": label, "quantity": quantity, "member": member, "coefficient": factor}
                for quantity, member, factor in terms
            ]
