"""PyPSA's links as those of a case.

PyPSA ties the two ends of a link by p1 = -efficiency * p0 in both directions. Run backwards, a lossy
link thus gives bus0 more than it takes from bus1, and earns its marginal cost. A link of a case loses
power and pays either way, so such a link becomes two that each run one way.
"""

import numpy as np

from chp.io.pypsa.components import Components, Table, joined, share_of


def links_of(components: Components) -> Table:
    size = components.series("Link", "p_nom")
    fields = {
        "link_from": components.labels("Link", "bus0"),
        "link_to": components.labels("Link", "bus1"),
        "link_capacity": share_of(size, components.series("Link", "p_max_pu")),
        "link_flow_min": share_of(size, components.series("Link", "p_min_pu")),
        "link_efficiency": components.series("Link", "efficiency"),
        "link_cost": components.series("Link", "marginal_cost"),
    }
    links, efficiency = Table(components.names("Link"), fields), fields["link_efficiency"]
    runs_backwards, is_valid = fields["link_flow_min"] < 0, (efficiency > 0).all(axis=1)
    lossy = (runs_backwards & (efficiency != 1)).any(axis=1) & is_valid
    costly = (runs_backwards & (fields["link_cost"] > 0)).any(axis=1) & is_valid
    kept = "that is kept, in a second link whose name ends in '(backwards)'"
    text = "runs backwards with an efficiency other than 1, which PyPSA then inverts, so that a loss makes"
    components.note("Link", links.names[lossy], f"{text} energy; {kept}")
    text = "runs backwards with a marginal_cost, which PyPSA then counts as an income"
    components.note("Link", links.names[costly & ~lossy], f"{text}; {kept}")
    split = lossy | costly
    return joined([_forwards(links, split), _backwards(links.take(split))])


def _forwards(links: Table, split: np.ndarray) -> Table:
    limits = {
        name: np.where(split[:, None], links.fields[name].clip(0), links.fields[name])
        for name in ("link_capacity", "link_flow_min")
    }
    return Table(links.names, links.fields | limits)


def _backwards(links: Table) -> Table:
    """What is sent from bus1 is efficiency * -p0, and PyPSA's cost is on p0, sign and all."""
    forward, efficiency = links.fields, links.fields["link_efficiency"]
    fields = {
        "link_from": forward["link_to"],
        "link_to": forward["link_from"],
        "link_capacity": efficiency * (0 - forward["link_flow_min"]).clip(0),
        "link_flow_min": efficiency * (0 - forward["link_capacity"]).clip(0),
        "link_efficiency": 1 / efficiency,
        "link_cost": (0 - forward["link_cost"]) / efficiency,
    }
    return Table(links.names + " (backwards)", fields)
