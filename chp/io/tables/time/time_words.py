"""What a header says about time: which part of it a column holds, and in which time zone."""

import re
from contextlib import suppress

from chp.io.tables import names
from chp.io.tables.time import dates

_PARTS = {
    "minute": "minute minutes min",
    "period": "period periods step interval quarter isp ptu mtu sp product",
    "hour": "hour hours hr he hb stunde heure uur hora",
    "time": "time datetime timestamp stamp snapshot zeit uhrzeit tijd",
    "date": "date dt datum fecha settlementdate",
    "day": "day",
    "month": "month",
    "year": "year",
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words.split()}
_STARTS = {"start", "starting", "begin", "beginning", "from", "hb", "von", "beginn", "anfang"}
_ENDS = {"end", "ending", "ended", "to", "until", "he", "bis", "till", "stop", "finish", "ende"}
# Beside a word for a step, these mark the start and the end too.
_FIRST, _LAST = "first", "last"
# A pair of abbreviations names a zone that changes its clocks.
_ZONES = {
    **dict.fromkeys(("utc", "gmt"), "UTC"),
    **dict.fromkeys(("cet", "cet/cest", "cest/cet", "mez", "mez/mesz"), "CET"),
    **dict.fromkeys(("eet", "eet/eest"), "EET"),
    **dict.fromkeys(("wet", "wet/west"), "WET"),
    **{"gmt/bst": "Europe/London", "cest": "UTC+02:00", "eest": "UTC+03:00", "est": "UTC-05:00"},
    **dict.fromkeys(("ept", "est/edt"), "America/New_York"),
    **dict.fromkeys(("cpt", "cst/cdt"), "America/Chicago"),
    **dict.fromkeys(("mpt", "mst/mdt"), "America/Denver"),
    **dict.fromkeys(("ppt", "pst/pdt"), "America/Los_Angeles"),
}
# Standard times, whose names people also use for the summer time that goes with them.
STANDARD_TIMES = ("cet", "mez", "eet", "wet")
_QUALIFIERS = {
    *("delivery", "settlement", "trading", "trade", "operating", "opr", "market", "local", "of", "half"),
    *("number", "no", "valid", "block", _FIRST, _LAST, *_ZONES),
}
_NO_ZONE = re.compile(r"h?|local(?: time)?|\d+\s*-\s*\d+|[ymdhs\s:./-]{4,}")


def meaning(header: str) -> str | None:
    """Return the part of the time that a header such as `Hour Ending` or `delivery_date` names.

    It is year, month, day, date, time, hour, period or minute. None if a word is not about time.
    """
    words = set(names.words(names.split_unit(header)[0]))
    parts = {_PART_OF[word] for word in words & _PART_OF.keys()}
    if words - _PART_OF.keys() - _STARTS - _ENDS - _QUALIFIERS:
        return None
    if not parts and not words & {*_STARTS, *_ENDS, "utc"}:
        return None
    if "half" in words:
        return "period"
    # The finest part counts: `hour of day` is an hour.
    return next((part for part in _PARTS if part in parts), "time")


def edge(header: str) -> str:
    """Return `start` or `end` if a header says which edge of a step its times are, and else nothing."""
    words = set(names.words(header))
    starts, ends = bool(words & {*_STARTS, _FIRST}), bool(words & {*_ENDS, _LAST})
    return "start" if starts else "end" if ends else ""


def names_last(header: str) -> bool:
    """Whether a column of ends names the last step or day of each interval, as `last_period` does."""
    return _LAST in names.words(header)


def zone_text(header: str, unit: str, zoned: bool) -> str:
    """Return the time zone as a header, or the unit below it, spells it; empty if it names none."""
    name, bracket = names.split_unit(header)
    for text in (bracket, unit):
        if not _NO_ZONE.fullmatch(text.casefold()) and not (meaning(text) and "utc" not in text.casefold()):
            return text
    # Outside brackets, a local zone is only a remark in a case that is not `zoned`.
    return "/".join(word for word in names.words(name) if word == "utc" or (zoned and word in _ZONES))


def zone_name(text: str) -> str:
    """Return the time zone that `zone_text` stands for; empty if it is unknown."""
    if known := _ZONES.get(text.casefold().replace(" ", "")):
        return known
    if offset := re.fullmatch(r"(?:UTC|GMT)\s*([+-])(\d\d?)(?::?(\d\d))?", text, re.IGNORECASE):
        text = f"UTC{offset[1]}{int(offset[2]):02}:{offset[3] or '00'}"
    elif "utc" in names.words(text):
        return "UTC"
    with suppress(KeyError, ValueError, OSError):
        dates.time_zone(text)
        return text
    return ""
