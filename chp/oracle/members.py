"""The oracle for participants: one profit problem for each member, from the participant's own primal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from chp.model.market import Market
from chp.model.participant import BaseParticipant, Solved
from chp.model.plans import MemberPlans
from chp.oracle import fanout
from chp.oracle.profit_problem import ProfitProblem
from chp.solver.budget import Budget, overtime
from chp.solver.program import pick, side_by_side


class Members:
    """The members of the `whole` participants, and then all the `pooled` convex ones as a single member.

    Their plans together are a vector `x`, in which each column belongs to one `member`. Their terms in the
    priced rows are `x @ terms + fixed_terms`, and their cost is `x @ cost + fixed_cost`.
    """

    def __init__(
        self,
        market: Market,
        whole: Sequence[BaseParticipant],
        pooled: Sequence[BaseParticipant] = (),
        scheduler: fanout.Scheduler = "synchronous",
    ) -> None:
        self.participants, self.scheduler = [*whole, *pooled], scheduler
        self._join_primals(market, whole, pooled)
        self.names = [name for participant in whole for name in participant.names]
        self.first = np.cumsum([0, *(len(participant.members) for participant in whole)])
        members = [
            first + participant.member_of_column
            for first, participant in zip(self.first, whole, strict=False)
        ]
        members += [
            np.full(len(participant.standalone.program.cost), len(self.names)) for participant in pooled
        ]
        self.member = np.concatenate([np.zeros(0, int), *members])
        sizes = [market.scales.size] * len(self.names)
        if pooled:
            sizes.append(market.scales.load)
        self.size = np.array(sizes)
        self._fanout = fanout.FanOut(self._batches(), scheduler)

    def __len__(self) -> int:
        return len(self.size)

    def _join_primals(
        self, market: Market, whole: Sequence[BaseParticipant], pooled: Sequence[BaseParticipant]
    ) -> None:
        primals = [participant.standalone for participant in self.participants]
        programs = [participant.standalone.program for participant in whole]
        programs += [participant.standalone.program.relaxed() for participant in pooled]
        in_rows = [primal.in_rows(market.terms) for primal in primals]
        self.terms = sp.vstack(
            [sp.csr_array((0, len(market.side))), *(terms.matrix.T for terms in in_rows)], "csr"
        )
        self.fixed_terms = sum((terms.const for terms in in_rows), np.zeros(len(market.side)))
        self.cost = np.concatenate([np.zeros(0), *(primal.cost.matrix.toarray()[0] for primal in primals)])
        self.fixed_cost = sum(float(primal.cost.const) for primal in primals)
        self.program = replace(side_by_side(programs), cost=self.cost) if programs else None

    def _batches(self) -> list["_Batch"]:
        who = [*(f"the participant '{name}'" for name in self.names), "a convex participant"]
        parts = zip(self.program.split(self.member) if self.program else (), who, strict=False)
        problems = [
            (at, ProfitProblem(program, self.terms[at], name)) for (at, program), name in parts if len(at)
        ]
        count = min(4 * fanout.slots(self.scheduler), len(problems))
        return [_Batch(problems[i::count]) for i in range(count)]

    def respond(self, worth: np.ndarray, budget: Budget | None = None) -> np.ndarray:
        """Return the best plans of all members, as one vector `x`."""
        x = np.zeros(len(self.member))
        if not len(self):
            return x
        for answers in self._fanout.respond(worth, budget or overtime()):
            for columns, plan in answers:
                x[columns] = plan
        return x

    def plans(self, x: np.ndarray, members: np.ndarray | None = None) -> MemberPlans:
        """Split `x` into one plan for each of these members, by default for all."""
        by_member = sp.csr_array((x, (self.member, np.arange(len(x)))), shape=(len(self), len(x)))
        members = np.arange(len(self)) if members is None else members
        return MemberPlans(members, by_member[members])

    def solved(self, x: np.ndarray, others: Solved | None = None) -> Solved:
        """Return the quantities in `x` by their names in the primals, falling back on `others`."""
        columns = self.program.columns if self.program else {}
        nothing: dict[str, np.ndarray] = {}
        known = others or Solved(nothing.__getitem__, nothing.__getitem__)
        return replace(
            known, quantity=lambda name: pick(x, columns[name]) if name in columns else known.quantity(name)
        )


@dataclass(frozen=True)
class _Batch:
    problems: list[tuple[np.ndarray, ProfitProblem]]

    def respond(self, worth: np.ndarray, budget: Budget) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(columns, problem.best_plan(worth, budget)) for columns, problem in self.problems]
