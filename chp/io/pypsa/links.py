"""PyPSA's links as those of a case.

PyPSA ties the two ends of a link by p1 = -efficiency * p0 in both directions. Run backwards, a lossy
link thus gives bus0 more than it takes from bus1, and earns its marginal cost. A link of a case loses
power and pays either way, so such a link becomes two that each run one way.
"""

import numpy as np
import pandas as pd

from chp.io.pypsa.components import Components, Table, joined, share_of

BACKWARDS = " (backwards)"


def links_of(components: Components) -> tuple[Table, Table]:
    """Return the links and their ports. An efficiency of 0 or less becomes 1, and a port takes the rest."""
    size, efficiency = components.size("Link"), components.series("Link", "efficiency")
    delivers = efficiency.min(axis=1, keepdims=True) > 0
    fields = {
        "link_from": components.labels("Link", "bus0"),
        "link_to": components.labels("Link", "bus1"),
        "link_capacity": share_of(size, components.series("Link", "p_max_pu")),
        "link_flow_min": share_of(size, components.series("Link", "p_min_pu")),
        "link_efficiency": np.where(delivers, efficiency, 1.0),
        "link_cost": components.series("Link", "marginal_cost"),
    }
    links = Table(components.names("Link"), fields)
    ports = [_ports(components, "1", efficiency - 1, ~delivers[:, 0])]
    for number in further_ports(components):
        used = components.table("Link")[f"bus{number}"].fillna("").to_numpy() != ""
        ports.append(_ports(components, number, components.series("Link", f"efficiency{number}"), used))
    split = _run_backwards_unlike_ours(components, links)
    backwards = links.take(split)
    return joined([_forwards(links, split), _backwards(backwards)]), joined(
        [*ports, _ports_backwards(joined(ports), backwards)]
    )


def further_ports(components: Components) -> list[str]:
    return [name.removeprefix("bus") for name in components.table("Link").filter(regex=r"^bus([2-9]|\d\d)$")]


def _ports(components: Components, number: str, efficiency: np.ndarray, used: np.ndarray) -> Table:
    names = components.names("Link")
    fields = {
        "port_link": names[:, None],
        "port_zone": components.labels("Link", f"bus{number}"),
        "port_efficiency": efficiency,
    }
    return Table(names + f" bus{number}", fields).take(used)


def _ports_backwards(ports: Table, links: Table) -> Table:
    link = pd.Index(links.names).get_indexer(ports.fields["port_link"][:, 0])
    ports, link = ports.take(link >= 0), link[link >= 0]
    efficiency = (0 - ports.fields["port_efficiency"]) / links.fields["link_efficiency"][link]
    return Table(
        ports.names + BACKWARDS,
        ports.fields | {"port_link": ports.fields["port_link"] + BACKWARDS, "port_efficiency": efficiency},
    )


def _run_backwards_unlike_ours(components: Components, links: Table) -> np.ndarray:
    """Return which links can run backwards with a loss or a cost, and so must be split. Warn of them."""
    runs_backwards = links.fields["link_flow_min"] < 0
    lossy = (runs_backwards & (links.fields["link_efficiency"] != 1)).any(axis=1)
    costly = (runs_backwards & (links.fields["link_cost"] > 0)).any(axis=1)
    kept = "that is kept, in a second link whose name ends in '(backwards)'"
    text = "runs backwards with an efficiency other than 1, which PyPSA then inverts, so that a loss makes"
    components.note("Link", links.names[lossy], f"{text} energy; {kept}")
    text = "runs backwards with a marginal_cost, which PyPSA then counts as an income"
    components.note("Link", links.names[costly & ~lossy], f"{text}; {kept}")
    return lossy | costly


def _forwards(links: Table, split: np.ndarray) -> Table:
    limits = {
        name: np.where(split[:, None], links.fields[name].clip(0), links.fields[name])
        for name in ("link_capacity", "link_flow_min")
    }
    return Table(links.names, links.fields | limits)


def _backwards(links: Table) -> Table:
    """Return the reverse halves of split links.

    The power sent from bus1 is efficiency * -p0. PyPSA charges its cost on p0, which is negative here.
    """
    forward, efficiency = links.fields, links.fields["link_efficiency"]
    fields = {
        "link_from": forward["link_to"],
        "link_to": forward["link_from"],
        "link_capacity": efficiency * (0 - forward["link_flow_min"]).clip(0),
        "link_flow_min": efficiency * (0 - forward["link_capacity"]).clip(0),
        "link_efficiency": 1 / efficiency,
        "link_cost": (0 - forward["link_cost"]) / efficiency,
    }
    return Table(links.names + BACKWARDS, fields)
