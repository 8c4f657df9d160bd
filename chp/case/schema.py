"""The one table of case fields. It drives defaults, validation, the readers and the format page."""

from dataclasses import dataclass
from math import inf, nan
from typing import Any

# The newest format. A case is marked with the oldest that holds its fields, so older releases read what they can.
FORMAT_VERSION = 3
# The directions of reserve, which are also the products of a case without a table of them.
RESERVES = ("up", "down", "non_spinning")

# Dimensions whose members have names, with the name of their table.
TABLES = {
    "zone": "zones",
    "generator": "generators",
    "fuel": "fuels",
    "reserve": "reserves",
    "requirement": "requirements",
    "bid": "bids",
    "storage": "storage",
    "link": "links",
    "port": "ports",
    "line": "lines",
    "branch": "branches",
    "border": "borders",
    "tranche": "tranches",
    "order": "orders",
    "constraint": "constraints",
    "term": "terms",
}
_TABLE_SINCE = {"port": 2, "tranche": 2, "order": 2, "reserve": 3, "constraint": 3, "term": 3}
# The tables whose rows need no names, and are then numbered from 1.
NUMBERED = ("tranche", "term")
# What a constraint may have terms on, with the table of its members.
TERM_QUANTITIES = {
    **dict.fromkeys(("power", "commitment", "startup", "fuel_use"), "generator"),
    "line_flow": "line",
    "link_flow": "link",
    **dict.fromkeys(("storage_charge", "storage_discharge"), "storage"),
}
SIDES, ORDER_KINDS = ("buy", "sell"), ("block", "complex")
# Dimensions that only count positions; shorter members are padded with NaN.
POSITIONS = ("point", "start_type")
ATTRIBUTES = {
    "name": "A title for summaries and reports",
    "description": "Free text",
    "note": "A sentence that every summary and report repeats",
    "currency": "The currency's name, for display",
    "timezone": "An IANA name such as Europe/Brussels. With it, `time` holds UTC",
}
# Past this size a number is a typing slip, and solvers would read it as infinite.
LARGEST = 1e12
# Hours within this share of a whole number of steps are that number: five minutes are typed as 0.083333.
STEP_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Field:
    """A variable of the case.

    `dims` are all its dimensions, of which those in `optional` may be left out. A default of None
    makes it required. Only a field whose default is NaN or infinite may hold blanks.
    """

    name: str
    dims: tuple[str, ...]
    optional: tuple[str, ...]
    unit: str
    default: Any
    meaning: str
    kind: type = float
    low: float = -inf
    high: float = inf
    positive: bool = False
    refers: str = ""  # the dimension whose labels it holds
    choices: tuple[str, ...] = ()  # the words that it may hold
    at_most: str = ""  # a field of the same table that it may not exceed
    at_step_end: bool = False  # it holds at the end of a step, not throughout
    since: int = 1  # the format version that brought it

    @property
    def table(self) -> str:
        """The dimension whose table holds this field; empty for a setting of the whole case."""
        return self.dims[0] if self.dims and self.dims[0] in TABLES else ""

    @property
    def column(self) -> str:
        """Its name within its own table: `storage_zone` is the column `zone` of the storage table."""
        return self.name.removeprefix(f"{self.table}_")

    @property
    def is_addition(self) -> bool:
        """Whether it is newer than its table. A case then has it only if it was given, and keeps its format."""
        return self.since > _TABLE_SINCE.get(self.table, 1)

    @property
    def allows_blank(self) -> bool:
        return isinstance(self.default, float) and not abs(self.default) < inf


def _field(name: str, dims: str, unit: str, default: Any, meaning: str, **rules: Any) -> Field:
    words = dims.split()
    optional = tuple(word[:-1] for word in words if word.endswith("?"))
    return Field(name, tuple(word.rstrip("?") for word in words), optional, unit, default, meaning, **rules)


def _zone(name: str, dim: str, meaning: str, **rules: Any) -> Field:
    return _field(name, dim, "", None, meaning, kind=str, refers="zone", **rules)


G, GT, ST = "generator", "generator time?", "storage time?"
PRICE = "currency/MWh"

# fmt: off
FIELDS = {field.name: field for field in (
    _field("step_hours", "", "h", 1.0, "Length of a step. With dates in `time`, their spacing", positive=True),
    _field("price_floor", "", PRICE, -10_000.0, "Lowest price: surplus is spilled at it"),
    _field("price_cap", "", PRICE, 10_000.0, "Load and reserve are shed at this price, unless they have a lower one of their own", positive=True),
    _field("weight", "time?", "h", nan, "Hours a step counts for in costs. Blank: `step_hours`", positive=True),
    _field("level_weight", "time?", "h", nan, "Hours a step counts for in storage levels. Blank: `step_hours`", positive=True),

    _field("demand", "zone time", "MW", None, "Load that does not respond to the price"),
    _field("exogenous_supply", "zone time?", "MW", 0.0, "Production that does not respond to the price"),
    _field("lost_load_price", "zone time?", PRICE, nan, "Demand, and no more than demand, may be shed at this price. Blank: `price_cap`", since=2),
    _field("observed_price", "zone time?", PRICE, nan, "The real market's price. It enters the model only in a price-taker zone"),
    _field("price_taker", "zone", "", False, "The zone buys and sells any amount at `observed_price`", kind=bool),
    _field("zone_region", "zone", "", "", "The flow-based region that the zone belongs to, if any", kind=str),
    _field("zone_carrier", "zone", "", "", "What the zone trades, if not electricity: heat, say. Overall statistics leave it out", kind=str, since=2),
    _field("co2_price", "zone time?", "currency/t", 0.0, "Price of the CO2 that fuels emit"),
    _field("longitude", "zone", "", nan, "Degrees east, for maps only", since=3),
    _field("latitude", "zone", "", nan, "Degrees north, for maps only", since=3),

    _zone("generator_zone", G, "Where it stands. May be left out in a case of one zone"),
    _field("technology", G, "", "", "A free label that plots group by", kind=str),
    _field("committable", G, "", True, "It can switch off. If not, it is convex and always lies between its limits", kind=bool),
    _field("power_max", GT, "MW", None, "Maximum output. 0 is an outage"),
    _field("power_min", GT, "MW", 0.0, "Minimum output while on. Below 0 only if not committable"),
    _field("availability", GT, "fraction", 1.0, "Multiplies `power_max`. A unit left below its minimum is off", low=0, high=1),
    _field("must_run", GT, "", False, "On in these steps, outages excepted", kind=bool),
    _field("marginal_cost", GT, PRICE, 0.0, "Cost of each MWh, from zero output"),
    _field("no_load_cost", GT, "currency/h", 0.0, "Cost of being on"),
    _field("curve_power", "generator point", "MW", nan, "Rising outputs of a piecewise-linear cost curve, from minimum to maximum"),
    _field("curve_cost", "generator point time?", "currency/h", nan, "Cost at each point, on top of the other costs"),
    _field("startup_cost", GT, "currency", 0.0, "Cost of every start", low=0),
    _field("start_type_hours", "generator start_type", "h", nan, "Rising times offline from which each start type applies. The first also covers shorter ones", low=0),
    _field("start_type_cost", "generator start_type", "currency", nan, "Cost of each type, on top of `startup_cost`. It may not fall", low=0),
    _field("shutdown_cost", GT, "currency", 0.0, "Cost of a stop, paid in the first step off", low=0),
    _field("ramp_up", G, "MW/h", inf, "Largest rise of output plus upward reserve between two steps on", low=0),
    _field("ramp_down", G, "MW/h", inf, "Largest fall of output less downward reserve between two steps on", low=0),
    _field("startup_limit", G, "MW", inf, "Most output plus upward reserve in the first step on. Below `power_min`, the unit cannot start", low=0),
    _field("shutdown_limit", G, "MW", inf, "Most output plus upward reserve in the last step on. Below `power_min`, the unit cannot stop", low=0),
    _field("shutdown_power_limit", G, "MW", inf, "Most output alone in the last step on", low=0),
    _field("startup_power_min", G, "MW", 0.0, "Least output in the first step on, where that is above `power_min`", low=0),
    _field("shutdown_power_min", G, "MW", 0.0, "The same for the last step on", low=0),
    _field("min_up_time", G, "h", 0.0, "Shortest run, rounded up to whole steps", low=0),
    _field("min_down_time", G, "h", 0.0, "Shortest stop, rounded up to whole steps", low=0),
    _field("fast_start", G, "", nan, "The `fast-start` rule lets it set the price. Blank: if both minimum times are at most an hour", kind=bool, since=2),
    _field("initial_on", G, "", False, "On in the step before the first", kind=bool),
    _field("initial_hours", G, "h", inf, "How long it has been on, or off, by then", low=0),
    _field("initial_power", G, "MW", nan, "Output in that step. Blank: unknown, so no ramp or shut-down limit looks back at it"),
    _field("reserve_up_max", G, "MW", nan, "Most upward spinning reserve, of all products together; 0 if not eligible. Blank: no limit if committable, else 0", low=0),
    _field("reserve_down_max", G, "MW", nan, "The same for downward spinning reserve", low=0),
    _field("reserve_non_spinning_max", G, "MW", 0.0, "Most reserve while off and available", low=0),
    _field("reserve_max", "generator reserve", "MW", nan, "Most of each reserve product; 0 if not eligible. A value makes any generator eligible. Blank: as its direction's limit above has it", low=0, since=3),
    _field("reserve_cost", "generator reserve time?", PRICE, 0.0, "Cost of holding each product", low=0, since=3),
    _field("heat_rate", "generator fuel", "MWh fuel/MWh", nan, "Fuel for each MWh. Blank: it cannot burn this fuel", low=0),
    _field("no_load_heat", "generator fuel", "MWh fuel/h", 0.0, "Fuel for being on", low=0),
    _field("startup_heat", "generator fuel", "MWh fuel", 0.0, "Fuel for a start", low=0),

    _field("fuel_price", "fuel zone? time?", "currency/MWh fuel", None, "Price of the fuel"),
    _field("fuel_co2", "fuel", "t/MWh fuel", 0.0, "CO2 that it emits", low=0),

    _field("reserve_direction", "reserve", "", "", "`up`, `down` or `non_spinning`. A product of that name need not repeat it", kind=str, choices=RESERVES, since=3),
    _field("reserve_minutes", "reserve", "min", inf, "The time in which it must be delivered. A unit that is on holds at most what it ramps in that time", positive=True, since=3),
    _field("reserve_hours", "reserve", "h", 1.0, "How long it must last. A store keeps that much energy, or room for it", low=0, since=3),

    _field("requirement_reserve", "requirement", "", "up", "The product required, or a direction for all its products: `up`, `down` or `non_spinning`", kind=str),
    _field("requirement_reserves", "requirement reserve", "", False, "The products that count towards it, in place of `requirement_reserve`", kind=bool, since=3),
    _field("requirement_zones", "requirement zone", "", True, "The zones whose units count towards it", kind=bool),
    _field("requirement_quantity", "requirement time?", "MW", None, "Reserve to hold", low=0),
    _field("requirement_penalty", "requirement time?", PRICE, nan, "The price at which reserve falls short. Blank: `price_cap`. Nested requirements make a demand curve", low=0, since=2),

    _zone("bid_zone", "bid", "Where it buys. May be left out in a case of one zone"),
    _field("bid_price", "bid time?", PRICE, None, "The most that the buyer pays"),
    _field("bid_quantity", "bid time?", "MW", None, "The most that it buys, on top of `demand`", low=0),

    _zone("storage_zone", "storage", "Where it stands. May be left out in a case of one zone"),
    _field("storage_capacity", ST, "MWh", None, "Highest level", low=0),
    _field("storage_level_min", ST, "MWh", 0.0, "Lowest level", low=0, at_most="storage_capacity"),
    _field("storage_charge_max", ST, "MW", 0.0, "Most power taken from the grid", low=0),
    _field("storage_discharge_max", ST, "MW", None, "Most power given to the grid", low=0),
    _field("storage_charge_efficiency", ST, "fraction", 1.0, "Share of the power taken that is stored", low=0, high=1),
    _field("storage_discharge_efficiency", ST, "fraction", 1.0, "Share of the energy released that reaches the grid", high=1, positive=True),
    _field("storage_charge_cost", ST, PRICE, 0.0, "Tax on energy taken from the grid"),
    _field("storage_discharge_cost", ST, PRICE, 0.0, "Tax on energy given to the grid"),
    _field("storage_inflow", ST, "MW", 0.0, "Natural inflow. Any part of it may be spilled", low=0),
    _field("storage_spill_cost", ST, PRICE, 0.0, "Cost of spilling"),
    _field("storage_loss", ST, "fraction/h", 0.0, "Share of the level lost each hour", low=0, high=1),
    _field("storage_initial_level", "storage", "MWh", nan, "Level before the first step. Blank: 0, or free if cyclic", low=0),
    _field("storage_target", "storage time?", "MWh", nan, "Level to hold at the end of a step. Blank: none", low=0, at_most="storage_capacity", at_step_end=True),
    _field("storage_cyclic", "storage", "", False, "It ends at the level that it began with", kind=bool),
    _field("storage_end_value", "storage", PRICE, 0.0, "What each MWh is worth by which the last level lies above the initial one. A fall costs as much", since=3),
    _field("storage_reserve_max", "storage reserve", "MW", 0.0, "Most of each reserve product. `inf`: all that it has room for", low=0, since=3),
    _field("storage_reserve_cost", "storage reserve time?", PRICE, 0.0, "Cost of holding each product", low=0, since=3),

    _zone("link_from", "link", "The exporting zone of a one-way ATC link"),
    _zone("link_to", "link", "The importing zone"),
    _field("link_capacity", "link time?", "MW", inf, "Most flow sent"),
    _field("link_flow_min", "link time?", "MW", 0.0, "Least flow sent. Below 0 the link also runs backwards, with the same losses and cost", at_most="link_capacity"),
    _field("link_efficiency", "link time?", "fraction", 1.0, "Share of the flow that arrives", positive=True),
    _field("link_cost", "link time?", PRICE, 0.0, "Cost of energy sent"),

    _field("port_link", "port", "", None, "The link that has this further output, such as a plant's heat", kind=str, refers="link", since=2),
    _zone("port_zone", "port", "Where it goes", since=2),
    _field("port_efficiency", "port time?", "MW/MW", None, "What arrives there for each MW of `link_flow`. Below 0, it is a further input", since=2),

    _zone("line_from", "line", "The zone (bus) where a line of the DC network begins"),
    _zone("line_to", "line", "Where it ends"),
    _field("line_reactance", "line", "any one unit", None, "Series reactance, not 0"),
    _field("line_capacity", "line time?", "MW", inf, "Most flow either way. A line of 0 MW still holds its two ends at one voltage angle", low=0),
    _field("line_in_service", "line time?", "", True, "False takes the line out of the network, the voltage law included", kind=bool, since=2),
    _field("line_contingency", "line", "", False, "The market is secured against losing this line (N-1)", kind=bool, since=2),
    _field("line_emergency_capacity", "line time?", "MW", nan, "Most flow either way after another line's loss. Blank: `line_capacity`. `inf`: no limit", low=0, since=2),
    _field("line_overload_price", "line time?", PRICE, nan, "Cost of the line's worst overload in a step, over the base case and all outages. Blank: its limits are hard", low=0, since=2),
    _field("line_phase_shift", "line time?", "any one unit", 0.0, "A fixed shift, in the unit of reactance times MW. Flow times reactance is the angle at `line_from`, less that at `line_to`, less this", since=2),

    _field("branch_ptdf", "branch zone time?", "MW/MW", 0.0, "Flow on a flow-based branch for each MW that a zone exports"),
    _field("branch_ram", "branch time?", "MW", inf, "Remaining available margin. Blank in the steps where the branch is absent"),

    _zone("border_from", "border", "One side of a two-way border within a flow-based region, for the intuitive patch. A region without borders has one between every two zones"),
    _zone("border_to", "border", "The other side"),

    _field("tranche_side", "tranche", "", None, "`buy` or `sell`", kind=str, since=2),
    _zone("tranche_zone", "tranche", "Where it trades. May be left out in a case of one zone", since=2),
    _field("tranche_time", "tranche", "", None, "The label of its step. May be left out in a case of one step", kind=object, refers="time", since=2),
    _field("tranche_quantity", "tranche", "MW", None, "Its own size, not the sum of the curve up to it", low=0, since=2),
    _field("tranche_price", "tranche", PRICE, None, "The most that a buyer pays, or the least that a seller takes", since=2),
    _field("tranche_order", "tranche", "", "", "Its order. Blank: it is accepted freely, in any part", kind=str, refers="order", since=2),
    _field("tranche_min_ratio", "tranche", "fraction", 0.0, "In a complex order: the least share accepted if the order is", low=0, high=1, since=2),

    _field("order_kind", "order", "", None, "`block`: one share for all its tranches. `complex`: accepted or not as a whole, and each tranche has its own share", kind=str, since=2),
    _field("order_min_ratio", "order", "fraction", 1.0, "A block's share is 0, or from this to 1", low=0, high=1, since=2),
    _field("order_fixed_cost", "order", "currency", 0.0, "Paid once if it is accepted", low=0, since=2),
    _field("order_ramp_up", "order", "MW/h", inf, "Largest rise of a complex order's volume between consecutive steps. It holds within the days on which the order has tranches, with no initial condition", low=0, since=2),
    _field("order_ramp_down", "order", "MW/h", inf, "The same for a fall", low=0, since=2),
    _field("order_parent", "order", "", "", "A block's share is at most that of this block, or of each of several, with `;` between their names", kind=str, refers="order", since=2),
    _field("order_group", "order", "", "", "At most one order of a group is accepted. A flexible order is a group of one-step blocks", kind=str, since=2),
    _field("order_group_shares", "order", "", False, "Several blocks of its group may be accepted, with shares that add up to at most 1, as on Europe's exchanges. Set it for all of the group", kind=bool, since=3),

    _field("constraint_sense", "constraint", "", None, "`<=`, `>=` or `==`, between the sum of its terms and its limit", kind=str, choices=("<=", ">=", "=="), since=3),
    _field("constraint_limit", "constraint time?", "any one unit", nan, "The right-hand side. Blank in the steps, or days, in which there is no limit", since=3),
    _field("constraint_per", "constraint", "", "step", "It holds in each `step`, for the sum over each `day`, or for the `total`. In a sum, MW count as MWh and being on as hours", kind=str, choices=("step", "day", "total"), since=3),
    _field("constraint_penalty", "constraint time?", "any one unit", nan, "The cost in currency of missing it by one unit, for an hour if it holds in each step. Blank: it is hard", low=0, since=3),

    _field("term_constraint", "term", "", None, "The constraint that it is in", kind=str, refers="constraint", since=3),
    _field("term_quantity", "term", "", None, "`power`, `commitment`, `startup` or `fuel_use` (MWh/h) of a generator, `line_flow`, `link_flow`, `storage_charge` or `storage_discharge`", kind=str, choices=tuple(TERM_QUANTITIES), since=3),
    _field("term_member", "term", "", None, "The generator, line, link or store", kind=str, since=3),
    _field("term_coefficient", "term time?", "any one unit", 1.0, "Multiplies the quantity", since=3),
)}
# fmt: on

# A blank means no limit here, or is the default, so infinity is a fair way to write it.
UNLIMITED = {name for name, field in FIELDS.items() if field.default == inf} | {
    "reserve_up_max",
    "reserve_down_max",
    "reserve_non_spinning_max",
    "reserve_max",
    "storage_reserve_max",
    "line_emergency_capacity",
}
# What describes members is a coordinate, in cases and in results, so that a variable can be grouped by it.
# It must be so in both: xarray refuses to put a result's variable into a case that disagrees on this.
LABELS = (
    *("zone_carrier", "generator_zone", "technology", "storage_zone", "bid_zone", "order_kind"),
    *(f"tranche_{name}" for name in ("side", "zone", "time", "order")),
    *(f"{table}_{side}" for table in ("link", "line") for side in ("from", "to")),
)

# Fields that say nothing about the market, so that a result still belongs to a case in which they differ.
DESCRIPTIVE = ("technology", "longitude", "latitude")
# Fields of true and false that may be given as the list of the members for which they are true.
LISTS = ("requirement_zones", "requirement_reserves")

# With one zone there is nothing to choose.
IMPLIED_ZONE = {name for name, field in FIELDS.items() if field.refers == field.column == "zone"}


def columns(table: str) -> dict[str, Field]:
    """The fields of a table, by column name. The empty name gives the settings."""
    return {field.column: field for field in FIELDS.values() if field.table == table}
