"""The result of a sweep."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from model_specs import InputError
from model_specs.calibrations.design import as_text
from model_specs.errors import suggestion
from pipeline.families.base_solution import Figures, Solution
from pipeline.output.sweeps import LISTED, named, summarize_sweep
from pipeline.runs.results import AnySolution, solution_of
from pipeline.store import sweeps
from pipeline.store.packing import file_of, read_packed
from pipeline.store.records import Run


class Sweep(Solution):
    """What `sweep` returns, and `load` or `resume` for a sweep's store. Print it for a table.

    It has `converged` if every calibration has. `sweep["lower"]` is short for
    `sweep.results["lower"]`.

    Examples
    --------
    >>> import dyninc
    >>> solution = dyninc.sweep("ramsey", {"beta": [0.9, 0.95, 1.5]}, progress=False)
    >>> solution["status"].values.tolist()
    ['converged', 'converged', 'invalid']
    """

    def __init__(self, run: Run, folder: object = None) -> None:
        super().__init__(run)
        self._folder = folder  # a temporary one lasts as long as this

    @property
    def results(self) -> xr.Dataset:
        """Each calibration's `status`, `reason`, `estimate`, `lower`, `upper`, `gap` and counts."""
        header = self._run.header
        coordinates = {**sweeps.coordinates(sweeps.design_of(header)), "type": self.types}
        return xr.Dataset(sweeps.results(header, self._run.outcomes), coordinates)

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.results[name]

    @property
    def payoff(self) -> xr.Dataset:
        """The `estimate`, `lower` and `upper`, over the parameters and the type."""
        return self.results[list(sweeps.PAYOFFS)]

    @property
    def summary(self) -> dict[str, Any]:
        """What `dyninc status --json` prints."""
        return summarize_sweep(self._run)

    def solution(self, number: int | None = None, /, **parameters: Any) -> AnySolution:
        """One calibration, as an ordinary solution.

        Parameters
        ----------
        number
            Its position among all, counted from 0. For a table that is its row.
        **parameters
            Or else its values: as many as tell it from the others.

        Examples
        --------
        >>> solution.solution(beta=0.9).converged
        True
        """
        design = sweeps.design_of(self._run.header)
        for name in parameters:
            if name not in design.parameters:
                advice = suggestion(name, design.parameters)
                raise InputError(f"{name}: this sweep does not vary it. {advice}")
        found = [
            own
            for own, values in enumerate(design)
            if number in (None, own) and all(_is(values[k], v) for k, v in parameters.items())
        ]
        if len(found) != 1:
            raise InputError(
                f"{named(parameters) or f'number={number}'}: {len(found)} calibrations match. Give "
                f"values from the sweep for {', '.join(design.parameters)}, or a number from 0 "
                f"to {len(design) - 1}."
            )
        run = read_packed(self.store / file_of(found[0]))
        for message in run.header.warnings:
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return solution_of(run)

    @property
    def history(self) -> xr.Dataset:
        """A sweep has none. Take that of a `solution`."""
        raise self._only_of_one("history")

    def simulate(
        self, steps: int = 1000, start: str | int | None = None, seed: int = 0
    ) -> xr.Dataset:
        """A sweep has no paths. Simulate a `solution`.

        Parameters
        ----------
        steps, start, seed
            As for a solution.
        """
        raise self._only_of_one("paths")

    def figures(self) -> Figures:
        """The payoffs and their bounds against each parameter, by its name."""
        return self._own_figures()

    def _own_figures(self) -> Figures:
        from pipeline.output.sweep_report import sweep_figures

        return sweep_figures(self._run)

    def _page(self) -> str:
        from pipeline.output.sweep_report import sweep_page

        return sweep_page(self._run)

    def _repr_html_(self) -> str:
        from pipeline.output.sweep_report import sweep_html

        return "<div>" + "\n".join(sweep_html(self._run, {}, LISTED)) + "</div>"

    def _only_of_one(self, what: str) -> InputError:
        return InputError(
            f"{self.store}: is a sweep, and only a calibration has {what}. Give its file, such as "
            f"{self.store / file_of(0)}, or take `solution(...)` in Python."
        )


def _is(label: Any, value: Any) -> bool:
    if isinstance(label, str):
        return label == as_text(value)
    return isinstance(value, int | float | np.number) and bool(np.isclose(label, value, 1e-12, 0))
