"""Carry users' participants from one window of a long case to the next, and warn of what is not."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.errors import warn
from chp.model.extensions import Extension, Participant, check_extensions
from chp.model.market import Market
from chp.model.priced_rows import PricedRows
from chp.participants.custom import Custom, takes_state


class OwnStates:
    """Carries the state of users' participants from one window to the next.

    After a failed day, the previous window's look-ahead stands in for it as far as it goes.
    """

    def __init__(self, case: xr.Dataset, extensions: Sequence[Extension], days: int) -> None:
        self.extensions, self._days = check_extensions(extensions, case), days
        self._last: tuple[slice, Market, xr.Dataset] | None = None
        for extension in self.extensions:
            if days > 1 and isinstance(extension, Participant) and not takes_state(extension):
                warn(
                    f"the participant '{extension.name}' starts each day afresh; to carry its state over, "
                    "give its rule a third argument, which gets its variables in the step before"
                )

    def follow(self, window: slice, market: Market, schedule: xr.Dataset) -> None:
        if not self._last and self._days > 1:
            for rows, _ in market.constraint_rows:
                if not rows.has_members and rows.runs_over_time and _ties_steps(market, rows):
                    warn(
                        f"the constraint '{rows.name}' ties steps together, but does not hold across midnight"
                    )
        self._last = window, market, schedule

    def extensions_from(self, step: int) -> list[Extension]:
        """Return the extensions for a window that begins in this step."""
        if not self._last:
            return list(self.extensions)
        window, market, schedule = self._last
        before = min(step, window.stop) - 1 - window.start
        states = {custom.name: custom.state(schedule, before) for custom in market.having(Custom)}
        return [
            replace(extension, rule=_beginning_from(states[extension.name], extension.rule))
            if isinstance(extension, Participant) and takes_state(extension)
            else extension
            for extension in self.extensions
        ]


def _ties_steps(market: Market, rows: PricedRows) -> bool:
    """Whether one of the rows has terms in several steps, as a ramp has."""
    own_axes = {name: axes for custom in market.having(Custom) for name, axes in custom.variable_axes.items()}
    pairs = [np.zeros((0, 2), int)]
    for name, matrix in rows.terms.items():
        axes = own_axes.get(name, (pd.RangeIndex(matrix.shape[1] // len(market.time)), market.time))
        entries = matrix.tocoo()
        places = np.unravel_index(entries.col, [len(axis) for axis in axes] or [1])
        pairs += [
            np.column_stack([entries.row, at])
            for axis, at in zip(axes, places, strict=False)
            if axis.name == "time"
        ]
    row_and_step = np.unique(np.concatenate(pairs), axis=0)
    return len(np.unique(row_and_step[:, 0])) < len(row_and_step)


def _beginning_from(state: xr.Dataset, rule: Callable[..., Any]) -> Callable[..., Any]:
    return lambda model, case: rule(model, case, state)
