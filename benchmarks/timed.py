"""Price each case file named on a line of the input, with whichever chp is on the path.

Prints one line of JSON for each. It uses only the public names, so any release can run it.
"""

import json
import resource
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


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    warm_up()
    for line in sys.stdin:
        prices = chp.price(chp.read(line.strip()), time_limit=900)
        figures = {"status": prices.status, "value": prices.lower_bound, "peak GB": peak_gigabytes()}
        figures |= {"iterations": prices.sizes.get("iteration", 0), "seconds": prices.solve_seconds}
        print(json.dumps(figures), flush=True)


if __name__ == "__main__":
    main()
