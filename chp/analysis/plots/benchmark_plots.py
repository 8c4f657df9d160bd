"""Plots of a benchmark of methods or of formulations."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from chp.errors import InputError, optional
from chp.io.atomic import check_writable, replacing

_FORMATS = (".png", ".svg", ".pdf")

_LEAST_ERROR_SHOWN = 1e-9


def check_plot(path: str | os.PathLike[str]) -> None:
    """Raise now what `plot` would raise for this path."""
    optional("matplotlib", "plot")
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"a plot's name must end in {', '.join(_FORMATS)}", path)
    check_writable(path)


def plot(result: xr.Dataset, path: str | os.PathLike[str] | None = None) -> Any:
    """A matplotlib figure of a benchmark of methods or formulations, saved to `path` if one is given."""
    figure = optional("matplotlib.figure", "plot").Figure(figsize=(11, 4.2), layout="constrained")
    if "dual_method" in result.dims:
        _methods(figure, result)
    else:
        _formulations(figure, result)
    figure.suptitle(result.attrs.get("name", ""), parse_math=False)
    if path is not None:
        check_plot(path)
        with replacing(path) as scratch:
            figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=110)
    return figure


def _methods(figure: Any, result: xr.Dataset) -> None:
    if "iteration" not in result.dims:
        raise InputError("no method ran, so there is nothing to draw")
    hull, axes = result.attrs["hull_value"], figure.subplots(1, 2, sharey=True)
    error = ((hull - result["log_lower_bound"]) / (abs(hull) or 1)).clip(min=_LEAST_ERROR_SHOWN)
    for ax, along, label in zip(axes, ("iteration", "log_seconds"), ("iteration", "seconds"), strict=True):
        lines = []
        for name in result["dual_method"].values:
            x, y = result.sel(dual_method=name)[along], error.sel(dual_method=name)
            lines.append(ax.plot(x, y, drawstyle="steps-post")[0])
        ax.set(xscale="log", yscale="log", xlabel=label)
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("lower bound below the hull value (relative)")
    for text in figure.legend(
        lines, result["dual_method"].values.tolist(), loc="outside right center", frameon=False
    ).get_texts():
        text.set_parse_math(False)


def _formulations(figure: Any, result: xr.Dataset) -> None:
    if "nonzeros" not in result:
        raise InputError("no formulation ran, so there is nothing to draw")
    panels = {
        "non-zeros": result["nonzeros"],
        "relaxation below the hull value (%)": 100 * result["below_hull"],
        "MILP seconds": result["milp_seconds"],
    }
    axes, rows = figure.subplots(1, len(panels), sharey=True), np.arange(result.sizes["formulation"])
    for ax, (label, values) in zip(axes, panels.items(), strict=True):
        ax.barh(rows, values.fillna(0))
        ax.set_xlabel(label)
        ax.locator_params(axis="x", nbins=4)
    refused = np.where(result["status"] == "refused", " (refused)", "")
    axes[0].set_yticks(
        rows,
        [f"{name}{mark}" for name, mark in zip(result["formulation"].values, refused, strict=True)],
        parse_math=False,
    )
    axes[0].invert_yaxis()
