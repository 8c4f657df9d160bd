"""Price case files with whichever chp is on the path. python benchmarks/timed.py REPEATS FILE ...

Prints one line of JSON for each file. It uses only the public names, so any release can run it.
"""

import json
import resource
import statistics
import sys
import warnings
from pathlib import Path

import chp


def warm_up() -> None:
    """Load the compiled kernel and the libraries, which a process does once."""
    chp.price(chp.read("belgium"))


def peak_gigabytes() -> float:
    if sys.platform == "linux":
        # There ru_maxrss starts from the parent's peak.
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def main(repeats: str, *files: str) -> None:
    warnings.simplefilter("ignore", UserWarning)
    warm_up()
    for case in map(chp.read, files):
        seconds = []
        for _ in range(int(repeats)):
            prices = chp.price(case, time_limit=900)
            seconds.append(prices.solve_seconds)
        figures = {"status": prices.status, "value": prices.lower_bound, "peak GB": peak_gigabytes()}
        figures |= {"iterations": prices.sizes.get("iteration", 0), "seconds": statistics.median(seconds)}
        print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
