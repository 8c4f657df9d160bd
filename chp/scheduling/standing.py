"""Where a search stands, and whether it should go on. Effort is counted in work (see `Meter`)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chp.model.commitment_program import CommitmentProgram
from chp.scheduling.goal import IDLE_JOBS, Goal
from chp.scheduling.outcome import gap_is_met, is_refuted
from chp.solver.budget import Budget
from chp.solver.highs import Solution
from chp.solver.lanes import Lane

# Progress is to narrow the distance from cost to bound by this share.
_PROGRESS_SHARE = 0.05
# The patience, as a multiple of the square root of the model's entries. On a ferc day it is some 5 seconds.
_PATIENCE = 2.4e5
# Effort beyond the gap ends at this multiple of the pause that it would sit out, even if it still pays.
_MOST_PAUSES = 3
# After this much work, a long MILP checks again whether it is still needed.
_LOOKS_EVERY = 2e6


class Finding(NamedTuple):
    """What one job has found. The `bound` is in currency, and holds for every schedule."""

    schedule: Solution = Solution.none("")
    bound: float = -np.inf
    is_final: bool = False  # whether nothing is left to try


@dataclass(frozen=True)
class Standing:
    """The best schedule and the best bound so far. Times are a lane's clock, in work.

    `latest` is the last schedule that any job found. `idle_jobs` counts the jobs that have ended since the
    last progress, at `progress_at`. The goal's gap was first met at `met_at`.
    """

    best: Solution
    latest: Solution
    cost: float
    bound: float
    progress_at: float
    idle_jobs: int
    met_at: float
    is_final: bool


class Judge:
    """Keeps what the search has found, and decides when it is over.

    `findings` are those of the finished stages, each with the clock at which it was made. `patience` is the
    work without progress after which effort has stopped paying.
    """

    def __init__(self, model: CommitmentProgram, hull_value: float, goal: Goal, budget: Budget) -> None:
        self.model, self.hull_value, self.goal, self.budget = model, hull_value, goal, budget
        self.findings: list[tuple[float, Finding]] = []
        self.patience = _PATIENCE * float(np.sqrt(model.program.matrix.nnz))

    def standing(self, lane: Lane[Finding] | None = None, *new: Finding) -> Standing:
        """Return the standing from the findings that a lane knows, and any `new` ones.

        A bound is dropped if a real dispatch costs less.
        """
        model, findings = self.model, self.findings + (lane.findings() if lane else [])
        findings += [(lane.clock if lane else 0.0, finding) for finding in new]
        best = latest = Solution.none("")
        bound, doubt, progress_at, idle_jobs, met_at = self.hull_value, np.inf, 0.0, 0, np.inf
        for stamp, (schedule, claim, _) in findings:
            latest = schedule if schedule.found else latest
            # Until there is a schedule, the last failure tells why.
            if schedule.objective < best.objective or (not best.found and schedule.status):
                best = schedule
            bound, idle_jobs = max(bound, claim), idle_jobs + 1
            cost = model.currency(best.objective)
            if cost - bound < (1 - _PROGRESS_SHARE) * doubt:
                doubt, progress_at, idle_jobs = cost - bound, stamp, 0
            if met_at == np.inf and gap_is_met(model, cost, bound, min(self.goal.gap, self.goal.aim)):
                met_at = stamp
        claims = sorted(
            (finding.bound for _, finding in findings if finding.bound > self.hull_value), reverse=True
        )
        bound = next((claim for claim in claims if not is_refuted(model, claim, best)), self.hull_value)
        is_final = any(finding.is_final for _, finding in findings)
        cost = model.currency(best.objective)
        return Standing(best, latest, cost, bound, progress_at, idle_jobs, met_at, is_final)

    def wanted_gap(self, standing: Standing) -> float:
        return self.goal.wanted_gap(standing.cost, self.hull_value)

    def meets(self, standing: Standing, gap: float) -> bool:
        return gap_is_met(self.model, standing.cost, standing.bound, gap)

    def has_stalled(self, standing: Standing, clock: float, patiences: float, jobs: int = IDLE_JOBS) -> bool:
        """Whether progress has paused for so many `patiences` and `jobs`. Late progress may pause longer."""
        pause = patiences * max(self.patience, standing.progress_at / 2)
        return clock - standing.progress_at >= pause and standing.idle_jobs >= jobs

    def is_over(self, standing: Standing, clock: float = 0.0) -> bool:
        goal, budget = self.goal, self.budget
        if budget.spent or standing.is_final or self.meets(standing, self.wanted_gap(standing)):
            return True
        return self.meets(standing, goal.gap) and (
            self.has_stalled(standing, clock, goal.effort, goal.idle_jobs)
            or clock - standing.met_at >= goal.effort * _MOST_PAUSES * self.patience
            or budget.elapsed >= goal.time_share * budget.seconds
        )


class Job:
    """The `Meter` of one solve on a lane. It stops after the work `allowed`, or once it `is_needless`.

    That function is given the bound that the MILP has reached, in the program's unit of money.
    """

    def __init__(
        self, lane: Lane, allowed: float = np.inf, is_needless: Callable[[float], bool] = lambda bound: False
    ) -> None:
        self.work, self.allowed = 0.0, allowed
        self._lane, self._is_needless, self._needless, self._next_look = lane, is_needless, False, 0.0

    def spend(self, work: float, bound: float) -> None:
        self._lane.spend(work)
        self.work += work
        if self.work >= self._next_look and not self._needless:
            self._needless, self._next_look = self._is_needless(bound), self.work + _LOOKS_EVERY

    @property
    def is_spent(self) -> bool:
        return self.work >= self.allowed or self._needless or self._lane.cancelled
