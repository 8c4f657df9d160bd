"""What the readers of JSON formats share."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from chp.case import limits
from chp.errors import InputError, warn
from chp.io.text import read_text

_SURROGATE = re.compile("[\\ud800-\\udfff]")


def load(path: Path, encoding: str | None) -> Any:
    """Parse a JSON file, plain or gzipped. A key that is given twice in one object is refused."""
    text = read_text(path, encoding)
    if not text.strip():
        raise InputError("the file is empty", path)
    depths = _depths(text)
    if depths.max(initial=0) > limits.NESTING:
        raise InputError(f"brackets are nested deeper than the limit of {limits.NESTING}", path)
    # Julia's parser stops at the end of the first object, so published files have this slip.
    if depths[-2:].tolist() == [0, -1] and text.rstrip().endswith("}"):
        warn("the last closing brace is one too many, and was ignored", path)
        text = text.rstrip()[:-1]

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(content := dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"the key '{repeated}' appears more than once in one object", path)
        if _SURROGATE.search("".join(content)):
            broken = next(filter(_SURROGATE.search, content))
            raise InputError(f"the key {broken!a:.60} is not valid Unicode", path)
        return content

    try:
        return json.loads(text, object_pairs_hook=unique)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        excerpt = text[error.pos : error.pos + 20].partition("\n")[0].rstrip()
        place = f"at {excerpt!r}" if excerpt else "where the line ends"
        if excerpt.startswith(("}", "]")) and text[: error.pos].rstrip().endswith(","):
            place += "; remove the comma before it"
        raise InputError(f"not valid JSON: {error}, {place}", path) from error
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}", path) from error


def _depths(text: str) -> np.ndarray:
    """Return the nesting depth after each bracket. int8 will do: the limit is passed before it overflows."""
    brackets = np.frombuffer(re.sub(r'"(?:[^"\\]|\\.)*+"?|[^][{}"]++', "", text).encode(), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return np.cumsum(steps, dtype=np.int8)


def is_number(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, int) and abs(value) < 1e300)


def case_name(path: Path) -> str:
    return path.name.removesuffix(".gz").removesuffix(".json")
