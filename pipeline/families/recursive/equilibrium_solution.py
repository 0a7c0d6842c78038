"""Solved equilibrium conditions."""

import xarray as xr
from numpy.typing import ArrayLike

from pipeline.families.recursive.solution import RecursiveSolution, only_solved, shaped
from tasks.arrays import Floats
from tasks.recursive.equilibrium_checks import relative_errors
from tasks.recursive.space import Places
from tasks.recursive.time_iteration import PolicyState
from tasks.tally import Tally


class EquilibriumSolution(RecursiveSolution[PolicyState]):
    """The result of an `equilibrium`, or of a model that was solved by time iteration.

    Examples
    --------
    >>> import dyninc
    >>> solution = dyninc.solve("ramsey", method="time-iteration", progress=False)
    >>> round(float(solution.policy([4.0], shock=1).savings), 1)
    4.0
    >>> bool(solution.errors([4.0], shock=1).relative.max() < 1e-6)
    True
    """

    def errors(self, state: ArrayLike, shock: str | int = 0) -> xr.Dataset:
        """The errors of each unknown's condition, with the approximated policy today and tomorrow.

        `residual` is in the units that the condition was written in. `relative` has none, and is
        what the run was judged by.

        Parameters
        ----------
        state
            A state, or an array with one in each row.
        shock
            The current shock, by name or by position.
        """
        places, model, policy = self._parse(state, shock), self._family.model, self._state.policy
        residuals = model.residuals(policy, places, model.approximate(policy, places))
        columns = {"residual": residuals, "relative": relative_errors(model, policy, places)}
        variables = {name: (("point", "unknown"), values) for name, values in columns.items()}
        result = xr.Dataset(variables, {"unknown": self._space.choice_names})
        return shaped(result, state)

    def _choices(self, places: Places) -> Floats:
        """Solved at each state, so that constraints hold exactly and kinks are sharp."""
        unknowns, solved = self._family.model.solve(self._state.policy, places, Tally())
        return only_solved(unknowns, solved, places)
