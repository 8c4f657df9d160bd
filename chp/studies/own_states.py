"""Carry the variables of users' participants from one window of a long case to the next."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from chp.errors import warn
from chp.model.extensions import Extension, Participant, check_extensions
from chp.model.market import Market
from chp.participants.custom import Custom, takes_state


class OwnStates:
    """After a failed day, the last look-ahead stands in for it as far as it goes."""

    def __init__(self, case: xr.Dataset, extensions: Sequence[Extension], days: int) -> None:
        self.extensions = check_extensions(extensions, case)
        self._last: tuple[slice, Market, xr.Dataset] | None = None
        for own in self.extensions:
            if days > 1 and isinstance(own, Participant) and not takes_state(own):
                warn(
                    f"the participant '{own.name}' starts each day afresh; to carry its state over, "
                    "give its rule a third argument, which gets its variables in the step before"
                )

    def follow(self, window: slice, market: Market, schedule: xr.Dataset) -> None:
        self._last = window, market, schedule

    def extensions_from(self, step: int) -> list[Extension]:
        """The extensions for a window that begins in this step."""
        if not self._last:
            return list(self.extensions)
        window, market, schedule = self._last
        before = min(step, window.stop) - 1 - window.start
        states = {own.name: own.state(schedule, before) for own in market.having(Custom)}
        return [
            replace(own, rule=_beginning_from(states[own.name], own.rule))
            if isinstance(own, Participant) and takes_state(own)
            else own
            for own in self.extensions
        ]


def _beginning_from(state: xr.Dataset, rule: Callable[..., Any]) -> Callable[..., Any]:
    return lambda model, case: rule(model, case, state)
