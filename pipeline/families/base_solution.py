"""What the result of every model family has."""

import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import xarray as xr

from model_specs import InputError
from model_specs.errors import suggestion
from pipeline.output.summary import summarize
from pipeline.store.history import latest
from pipeline.store.records import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Figures = dict[str, "Figure"]
State = TypeVar("State")
MAX_SIMULATED = 10_000_000


def check_simulation(steps: int, paths: int, seed: int) -> None:
    if not (steps >= 1 and paths >= 1 and steps * paths <= MAX_SIMULATED):
        raise InputError(f"steps: give at least 1, and at most {MAX_SIMULATED:,} over all paths.")
    if seed < 0:
        raise InputError("seed: give a whole number that is not negative.")


class Solution(ABC):
    """What `solve`, `resume` and `load` return. Print it for a summary.

    Each family of models adds its own members: see `ContractSolution`, `ProgramSolution`,
    `EquilibriumSolution` and `GenerationsSolution`.

    Examples
    --------
    >>> import dyninc
    >>> solution = dyninc.solve("fernandes-phelan", max_iterations=2, progress=False)
    >>> solution.converged, solution.summary["status"]
    (False, 'stopped')
    >>> solution.history.iteration.values.tolist()
    [1, 2]
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def converged(self) -> bool:
        """Whether the run met its tolerances. If not, `summary` has the reason."""
        return self._run.header.status == "converged"

    @property
    def store(self) -> Path:
        """The run's folder. It is gone if `solve` was given no `store`."""
        return self._run.path

    @property
    def types(self) -> list[str]:
        """The names of the types or shocks, in the order of every array."""
        return list(self._run.header.types)

    @property
    def summary(self) -> dict[str, Any]:
        """What `dyninc status --json` prints."""
        return summarize(self._run)

    @property
    def history(self) -> xr.Dataset:
        """Every iteration's measures."""
        header = self._run.header
        return xr.Dataset(
            {name: header.by_axes(own.copy()) for name, own in self._run.history.items()},
            coords={"iteration": np.arange(self._run.iteration) + 1, **header.axes},
        )

    @property
    def payoff(self) -> xr.Dataset:
        """The `estimate`, `lower` and `upper` by type or shock. A missing bound is NaN.

        A contract with public states has them by `public` too, the state of the first period.
        """
        last, axes = latest(self._run.history), self._run.header.axes
        names, shape = ("estimate", "lower", "upper"), list(map(len, axes.values()))
        columns = {name: (list(axes), np.resize(last.get(name, np.nan), shape)) for name in names}
        return xr.Dataset(columns, coords=axes)

    @abstractmethod
    def simulate(
        self, steps: int = 1000, start: str | int | None = None, seed: int = 0
    ) -> xr.Dataset:
        """A path under the solution's policy, over a dimension `step`.

        Parameters
        ----------
        steps
            The number of periods.
        start
            The type or shock to start from, by name or position. By default the first.
        seed
            The same seed gives the same path.
        """

    def figures(self) -> Figures:
        """The report's Matplotlib figures, by name. Above two dimensions they are projections.

        Examples
        --------
        >>> solution.figures()["convergence"].savefig("convergence.png")
        """
        from pipeline.output.figures import convergence

        if not self._run.iteration:
            return {}
        return {"convergence": convergence(self.history), **self._own_figures()}

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its figures as one self-contained HTML page.

        Parameters
        ----------
        path
            The file to write. One that exists is replaced.

        Examples
        --------
        >>> solution.report("report.html")
        """
        from pipeline.output.printing import write_output

        write_output(Path(path), self._page())

    def _page(self) -> str:
        from pipeline.output.report import run_page

        return run_page(self._run, self.figures())

    @abstractmethod
    def _own_figures(self) -> Figures: ...

    def _begun(self, state: State | None) -> State:
        if state is None:
            raise InputError(f"{self.store}: no iteration has finished yet. Wait, or resume it.")
        return state

    def _index(self, kind: str | int, field: str = "type") -> int:
        """A type's position, from its name or its position."""
        if isinstance(kind, int | np.integer) and 0 <= kind < len(self.types):
            return int(kind)
        if kind not in self.types:
            raise InputError(f"{field}: {kind!r} is unknown. {suggestion(str(kind), self.types)}")
        return self.types.index(str(kind))

    def __repr__(self) -> str:
        from pipeline.output.printing import as_text

        return as_text(self._run)

    def _repr_html_(self) -> str:
        from pipeline.output.report import result_html

        return "<div>" + "\n".join(result_html(self._run)) + "</div>"
