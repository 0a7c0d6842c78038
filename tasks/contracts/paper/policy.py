"""Eq. (31) of Renner and Scheidegger (2022): the bare GP on a box, and a quadratic penalty."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.iteration.state import ContractJob, leaf_solver
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import pack
from tasks.contracts.leaf.problem import Menus, Queries, keep_better
from tasks.contracts.paper.gps import Fits, frame
from tasks.contracts.policy import Policy


@dataclass(frozen=True)
class BoxPolicy(Policy):
    """Each type has a node, whose state is the promise vector."""

    penalty: float
    peaks: Floats  # (d, K): the best training input of each GP

    @classmethod
    def of(cls, job: ContractJob, fits: Fits) -> "BoxPolicy":
        economy, means = job.model, [gp.mean(gp.inputs) for gp in fits.gps]
        cap = economy.value_box[1] + 100 * max(np.abs(own).max() for own in means)
        box = frame(economy, range(len(means)), cap, boxed=True)
        return cls(
            leaf_solver(job),
            pack(economy.program, planes=box, gps=dict(enumerate(fits.gps))),
            job.settings.penalty * economy.utility_unit**2 / economy.payoff_unit,
            np.array([gp.inputs[own.argmax()] for gp, own in zip(fits.gps, means, strict=True)]),
        )

    def answer(self, asked: Queries, blocks: int = 0) -> Menus:
        """The better of two starts: the middle of the box, and the state or else the GPs' peaks."""
        count, program = len(asked.layout), self.solver.program
        states = np.tile(self.peaks, (count, 1, 1))
        if asked.quadratic:
            states = np.repeat(asked.target[:, None], len(self.peaks), axis=1)
        guess = asked._replace(controls=np.tile(program.centre, (count, 1, 1)), states=states)
        menus = self.solver.solve(self.future, asked)
        keep_better(menus, self.solver.attempt(self.future, guess), 0.0)
        return menus

    def at_promises(self, stages: int | Ints, previous: Ints, promises: Floats) -> Menus:
        asked = queries.at_promises(self.solver.economy, stages, previous, promises)
        return self.answer(
            asked._replace(penalty=np.where(asked.penalty > 0, self.penalty, 0.0), quadratic=True)
        )

    def at_states(
        self, nodes: Ints, states: Floats, prices: Floats, blocks: int = 0, *, whole: bool = False
    ) -> Menus:
        return self.at_promises(0, nodes, states)

    @property
    def can_mix(self) -> bool:
        return False
