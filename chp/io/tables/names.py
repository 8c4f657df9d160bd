"""What tables and columns are called, however they are typed."""

import re
import unicodedata

from chp.case.schema import FIELDS, POSITIONS, TABLES

SETTINGS = "settings"
ATTRIBUTES = "attributes"  # only the export of a result has this table
EXPORTED = "these tables are the export of a result, not a case; only a .nc result can be read back"
DIMENSIONS = (*TABLES, *POSITIONS, "time")
MEMBERS = {name: dim for dim, name in TABLES.items()}
CASE_TABLES = (
    SETTINGS,
    *MEMBERS,
    *(name for name, field in FIELDS.items() if field.dims and field.table != "tranche"),
)
TIME_WORDS = (
    *("time", "date", "datetime", "date_time", "timestamp", "time_stamp", "time_of_day"),
    *("snapshot", "step", "period", "hour"),
)
# Columns of remarks, which hold no data.
REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "description", "source")

_BRACKETS = re.compile(r"(.*[^\s(\[])\s*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_SUFFIX = re.compile(r"(?!x[ _-])(.*[^\s_])[\s_]+([kmgt]wh?)", re.IGNORECASE)


def plain(name: str) -> str:
    """Normalise text that looks the same but is stored otherwise: combining accents, no-break spaces."""
    return unicodedata.normalize("NFC", name).replace("\u00a0", " ")


def key(name: str) -> str:
    """Normalise a name: `Power Max`, `power-max` and `PowerMax` all become `power_max`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", plain(name).strip())
    return re.sub(r"[\s_-]+", "_", words).casefold()


def split_unit(header: str) -> tuple[str, str]:
    """Split a header such as `power_max [MW]` or `demand_GW` into its name and its unit."""
    match = (_BRACKETS.fullmatch(header) or _SUFFIX.fullmatch(header)) if len(header) < 200 else None
    return (match[1], match[2].strip()) if match else (header, "")


def word(header: str) -> str:
    """Return a header's normalised name, without its unit."""
    return key(split_unit(header)[0])


def words(header: str) -> list[str]:
    """Split a header into lower-case words, including those in brackets."""
    return re.findall(r"[^\W_]+", key(header))


def is_case_table(name: str) -> bool:
    return name in CASE_TABLES or name.startswith("x_")
