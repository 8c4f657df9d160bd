"""One object of a UnitCommitment.jl file, read key by key."""

from collections.abc import Iterator

import numpy as np

from chp.errors import did_you_mean
from chp.io import entries
from chp.io.entries import Series

_OF_LATER_VERSIONS = ("Investment cost ($)", "Shutdown cost ($)", "Non-spinning reserve capacity (MW)")


class File(entries.File):
    version = (0, 2)


class Entry(entries.Entry):
    file: File

    def per_hour(self, key: str, default: float | None = None) -> Series:
        """Read a series that the format gives per step, and convert it to per hour."""
        return self.series(key, default) / self.file.step_hours

    def other_keys(self) -> Iterator[tuple[str, str]]:
        """Yield each key that has not been read, with a message that says it is unknown."""
        for key in self.unread():
            yield key, f"not a field of UnitCommitment.jl 0.2 to 0.4{did_you_mean(key, sorted(self.asked))}"

    def warn_of_unknown_keys(self) -> None:
        """Refuse keys of later versions, and warn once of other unknown keys, which the package ignores."""
        for key in _OF_LATER_VERSIONS:
            if np.any(self.series(key, 0.0)):
                self.refuse(key, "belongs to a later version of the format, and would change the answer")
        for key, text in self.other_keys():
            self.warn_once(key, f"{text}; it is ignored wherever it stands")
