"""A solved finite program."""

import numpy as np
import xarray as xr

from model_specs import InputError
from pipeline.engine.family import Family
from pipeline.families.base_solution import Figures, Solution, check_simulation
from pipeline.store.records import Run
from tasks.arrays import Floats, Ints, stream
from tasks.finite.bellman import Bellman
from tasks.finite.iteration import FiniteState

DRAWN_STEPS = 200


class FiniteSolution(Solution):
    """The result of a `finite_program`. Its arrays have an entry for each state.

    `payoff`, `history` and the printed table follow only a few states, which `types` names.

    Examples
    --------
    >>> import dyninc
    >>> model = dyninc.finite_program(reward=[[1, 2]], transition=[[[1], [1]]], beta=0.5)
    >>> solution = dyninc.solve(model, progress=False)
    >>> solution.values.round(6).tolist(), solution.actions.tolist()
    ([4.0], [1])
    """

    def __init__(self, run: Run, family: Family[FiniteState], state: FiniteState | None) -> None:
        super().__init__(run)
        self._bellman: Bellman = family.model
        self._stored = state

    @property
    def values(self) -> Floats:
        """The value of starting in each state."""
        return self._state.values.copy()

    @property
    def actions(self) -> Ints:
        """The best action in each state, given `values`. Of equally good ones, the first."""
        return self._bellman.action[self._state.pairs].astype(np.int64)

    @property
    def lower(self) -> Floats:
        """A lower bound on each true value. It holds whether or not the run has converged."""
        return self._state.lower.copy()

    @property
    def upper(self) -> Floats:
        """An upper bound on each true value. It holds whether or not the run has converged."""
        return self._state.upper.copy()

    def simulate(
        self, steps: int = 1000, start: str | int | None = None, seed: int = 0
    ) -> xr.Dataset:
        """A path under the best actions: its `state`, `action`, `reward` and `value`, over `step`.

        Parameters
        ----------
        steps
            How many periods.
        start
            The number of the first state. By default 0.
        seed
            The same seed gives the same path.
        """
        check_simulation(steps, 1, seed)
        bellman, pairs, first = self._bellman, self._state.pairs, str(start or 0)
        if not (first.isdecimal() and int(first) < bellman.states):
            raise InputError(
                f"start: {start!r} is no state. Give a number from 0 to {bellman.states - 1}."
            )
        states = bellman.path(pairs, int(first), steps, stream(seed, "user"))
        columns = {
            "state": states,
            "action": self.actions[states],
            "reward": bellman.reward[pairs[states]],
            "value": self._state.values[states],
        }
        return xr.Dataset({k: ("step", v) for k, v in columns.items()}, {"step": np.arange(steps)})

    @property
    def _state(self) -> FiniteState:
        return self._begun(self._stored)

    def _own_figures(self) -> Figures:
        from pipeline.families.finite.figures import finite_figures

        return finite_figures(self._state, self.actions, self.simulate(DRAWN_STEPS))
