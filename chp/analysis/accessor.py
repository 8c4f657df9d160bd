"""`result.chp`. Importing this module registers it; matplotlib loads only when something is drawn."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from chp.analysis import plots, statistics
from chp.analysis.plots import market_plots, price_map, price_plots, study_plots
from chp.analysis.statistics import totals

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@xr.register_dataset_accessor("chp")
class Analysis:
    """Statistics, plots and export of a result.

    Statistics weigh each step by its hours, skip NaN and keep other dimensions (rule, scenario, day).
    Hours and days are local. Steps without dates begin on a Monday at 00:00.
    `per="day"` or `per="month"` gives a mean for each, along `date`.
    Plots draw on `ax`, or on a new figure, and return the axes.
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def base_price(self, *, per: str | None = None) -> xr.DataArray:
        """The mean price over all hours."""
        return statistics.base_price(self._result, per)

    def peak_price(
        self,
        *,
        hours: tuple[float, float] = (8, 20),
        days: Sequence[int] = (0, 1, 2, 3, 4),
        per: str | None = None,
    ) -> xr.DataArray:
        """The mean price between `hours` on `days` (Monday is 0), or NaN. (20, 8) is the night."""
        return statistics.peak_price(self._result, hours, days, per)

    def load_weighted_price(self, *, per: str | None = None) -> xr.DataArray:
        """The mean price of a MWh of demand; NaN in a zone that has none."""
        return statistics.load_weighted_price(self._result, per)

    def hourly_profile(self) -> xr.DataArray:
        """The mean price in each `hour` of the day, 0 to 23."""
        return statistics.hourly_profile(self._result)

    def duration_curve(self) -> xr.DataArray:
        """Prices from highest to lowest along `rank`. The coordinate `hours` adds up their time."""
        return statistics.duration_curve(self._result)

    def spreads(self, reference: Any = None) -> xr.DataArray:
        """Each price less that of the `reference` zone (default: the cheapest zone in that step)."""
        return statistics.spreads(self._result, reference)

    def spikes(self, *, above: float | None = None, below: float | None = None) -> xr.DataArray:
        """The prices past these limits, in the steps that have any, and NaN elsewhere.

        Without limits, a spike is more than three standard deviations from its zone's mean.
        """
        return statistics.spikes(self._result, above, below)

    def errors(self, observed: xr.DataArray | xr.Dataset | None = None) -> xr.Dataset:
        """`mean_absolute_error`, `bias` (computed less observed), `rmse`, `correlation` and `hours`.

        The default is the result's own `observed_price`, without the price-taker zones. `observed` may be
        an array of prices, a case or another result; it is matched by zone and time label.
        """
        return statistics.errors(self._result, observed)

    def totals(self) -> xr.Dataset:
        """The bill and its parts, uplift, rent, and the mean and volatility of prices, for each rule.

        A study's are over the days on which every rule has prices, and the attribute `days` counts those.
        """
        return totals.totals(self._result)

    def profits(self, by: str = "participant", *, against: Any = None) -> xr.DataArray:
        """Profit with make-whole, by `participant`, `technology` or `zone`, over the same days as `totals`.

        With a rule to set it `against`, it is what each gains under the other rules.
        """
        return totals.profits(self._result, by, against)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write tidy tables to a `.csv` file or a folder, as `chp.write` does."""
        from chp.io import write

        write(self._result, path)

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write tidy tables to an `.xlsx` workbook, as `chp.write` does."""
        from chp.io import write

        write(self._result, path)

    def plot_prices(
        self,
        zone: Any = None,
        others: Sequence[xr.Dataset] | Mapping[str, xr.Dataset] = (),
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """Prices in one zone or several, with every rule, the `others` and the observed prices.

        `others` are results, or a dict of them by label. Many zones or scenarios become a median and a range.
        """
        return price_plots.prices(self._result, zone, others, ax)

    def plot_heatmap(self, *, ax: Axes | None = None) -> Axes:
        """Prices as colours, with a row for each zone (and rule or scenario) and a column for each step."""
        return price_plots.heatmap(self._result, ax)

    def plot_map(self, *, ax: Axes | None = None) -> Axes:
        """Each zone or bus at its coordinates, coloured by its mean price, with congested lines in red."""
        return price_map.price_map(self._result, ax)

    def plot_supply_and_demand(self, zone: Any = None, time: Any = None, *, ax: Axes | None = None) -> Axes:
        """A book's supply and demand with the price, by default in the zone and step of the highest."""
        return market_plots.curves(self._result, zone, time, ax)

    def plot_convergence(self, *, ax: Axes | None = None) -> Axes:
        """The relative gap between the bounds, by iteration; for a benchmark, of each method."""
        return plots.convergence(self._result, ax)

    def plot_dispatch(self, zone: Any = None, *, ax: Axes | None = None) -> Axes:
        """Output stacked by technology, or by generator where there are none, against demand."""
        return plots.dispatch(self._result, zone, ax)

    def plot_storage(self, *, ax: Axes | None = None) -> Axes:
        """The level of each store at the end of each step."""
        return plots.storage(self._result, ax)

    def plot_bill(self, against: Any = None, *, ax: Axes | None = None) -> Axes:
        """For a study: each rule's bill so far, less that of the rule `against`, day after day."""
        return study_plots.bills(self._result, against, ax)

    def plot_make_whole(self, *, ax: Axes | None = None) -> Axes:
        """For a study: the make-whole that each rule has paid, day after day."""
        return study_plots.make_whole(self._result, ax)

    def plot_uplift(self, *, ax: Axes | None = None) -> Axes:
        """Uplift by participant; for a comparison, a bar for each rule, split by participant."""
        return plots.uplift(self._result, ax)
