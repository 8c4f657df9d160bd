"""Redraw the images of the docs: python docs/images/draw.py"""

from pathlib import Path

from matplotlib.figure import Figure

import chp


def prices() -> Figure:
    case = chp.read("belgium")
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    ax = chp.price(case).chp.plot_prices(others=[chp.price(case, "economic-dispatch")], ax=figure.subplots())
    ax.set_title("Three days of a synthetic Belgian market, priced by two rules", loc="left", weight="bold")
    ax.legend(ax.lines, ["convex hull", "economic dispatch"], frameon=False, loc="upper left", ncols=2)
    return figure


def concepts() -> Figure:
    generators = {
        "base": {"power_max": 100, "marginal_cost": 20},
        "mid": {"power_min": 40, "power_max": 80, "marginal_cost": 30, "startup_cost": 1200},
        "peak": {"power_max": 25, "marginal_cost": 90},
    }
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    chp.plot_cost_curve(chp.make_case(demand=160, generators=generators), axes=figure.subplots(1, 2))
    return figure


def curves() -> Figure:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    chp.price(chp.read("auction"), "european").chp.plot_supply_and_demand("south", 3, ax=figure.subplots())
    return figure


if __name__ == "__main__":
    for draw in (prices, concepts, curves):
        draw().savefig(Path(__file__).with_name(f"{draw.__name__}.png"), dpi=150, metadata={"Software": None})
