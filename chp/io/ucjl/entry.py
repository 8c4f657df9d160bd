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
        """The format counts money and ramps by the step, and a case by the hour."""
        return self.series(key, default) / self.file.step_hours

    def other_keys(self) -> Iterator[tuple[str, str]]:
        """Those that nothing has asked for, each with what is wrong with it."""
        for key in self.unread():
            yield key, f"not a field of UnitCommitment.jl 0.2 to 0.4{did_you_mean(key, sorted(self.asked))}"

    def warn_of_unknown_keys(self) -> None:
        """The package ignores them too. Each is named once, where it first stands."""
        for key in _OF_LATER_VERSIONS:
            if np.any(self.series(key, 0.0)):
                self.refuse(key, "belongs to a later version of the format, and would change the answer")
        for key, text in self.other_keys():
            self.warn_once(key, f"{text}; it is ignored wherever it stands")
