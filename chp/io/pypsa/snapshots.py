"""The time axis that a network's snapshots make.

PyPSA counts minimum times and ramps in snapshots and takes its hours from the weightings, so the step
length never changes a cost. It decides what an hour means in the case, as in a window of 24 hours.
"""

import numpy as np
import pandas as pd

from chp.case.time_labels import HOUR, axis_of
from chp.io.pypsa.components import Components

_STEPS_PER_DAY_TOLERANCE = 1e-9  # how far from a whole number the steps in a day may be
_SPACING_DECIMALS = 9  # of an hour: spacings that agree to these are equal


def steps_of(components: Components) -> tuple[pd.Index, float]:
    """The labels of the steps, and their length in hours."""
    axis = axis_of(components.snapshots)
    labels = axis.labels.rename("time")
    if not isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex) or len(labels) == 1:
        return labels, axis.step_hours or _weighted_step(components)
    spacing = np.diff(labels.values) / HOUR
    step = _commonest(np.abs(spacing[spacing != 0]))
    if (spacing == step).all():
        return labels, step
    text = f"the snapshots are not evenly spaced; a step counts as {step:g} h, their commonest spacing"
    if not (spacing > 0).all():
        labels, relabelled = _rising(labels, spacing, step)
        text += f". They also repeat or run backwards, so {relabelled}"
    components.notes.append(text)
    return labels, step


def _commonest(spacing: np.ndarray) -> float:
    lengths, counts = np.unique(spacing, return_counts=True)
    return float(lengths[counts.argmax()]) if len(lengths) else 1.0


def _weighted_step(components: Components) -> float:
    """Guess the step length: the weighting that all snapshots share if it divides a day, and else 1 h."""
    weights = np.unique([components.weights(kind) for kind in ("objective", "stores")])
    if (
        len(weights) == 1
        and 0 < weights[0] <= 24
        and abs(24 / weights[0] - round(24 / weights[0])) < _STEPS_PER_DAY_TOLERANCE
    ):
        return float(weights[0])
    return 1.0


def _rising(labels: pd.Index, spacing: np.ndarray, step: float) -> tuple[pd.Index, str]:
    """Return rising labels for snapshots that repeat or run backwards, and a phrase that describes them."""
    if np.isin((spacing - step).round(_SPACING_DECIMALS), (-1, 0, 1)).all() and (spacing == step).any():
        elapsed = pd.to_timedelta(np.arange(len(labels)) * step, "h").round("s")
        return (labels[0] + elapsed).rename("time"), "the labels go on as if the clocks had not changed"
    return pd.Index(np.arange(1, len(labels) + 1), name="time"), "the steps are numbered from 1"
