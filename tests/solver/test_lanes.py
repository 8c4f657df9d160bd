import time

import pytest

from chp.solver.lanes import run_side_by_side


def counting(step, seconds, until=float("inf")):
    """A lane that publishes how many findings it can see."""

    def work(lane):
        while lane.clock < until and not lane.cancelled:
            seen = len(lane.findings())
            time.sleep(seconds)
            lane.spend(step)
            lane.publish((step, seen))

    return work


def test_the_leading_lanes_findings_do_not_depend_on_which_lane_is_quicker():
    speeds = [(0, 0.002), (0.002, 0), (0, 0)]
    runs = [run_side_by_side(counting(3, lead, 60), counting(2, other), lag=4)[0] for lead, other in speeds]
    assert runs[0] == runs[1] == runs[2]
    assert [stamp for stamp, (step, _) in runs[0] if step == 2] == list(range(2, 60, 2))
    # At 57 the lead had 19 findings of its own, and saw the other's before 53.
    assert runs[0][-1] == (60, (3, 19 + 26))


def fail(lane):
    raise ValueError("in a lane")


@pytest.mark.parametrize("lanes", [(fail, counting(1, 0)), (counting(1, 0, 10), fail)])
def test_an_error_in_either_lane_ends_both(lanes):
    with pytest.raises(ValueError, match="in a lane"):
        run_side_by_side(*lanes, lag=1)
