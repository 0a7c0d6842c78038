"""The Python API."""

import os
import re
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Unpack, overload

from distributed import Client

from model_specs import InputError, load_model
from model_specs.calibrations.design import Design
from model_specs.contracts.spec import ContractSpec
from model_specs.finite.program import FiniteProgram
from model_specs.recursive.equilibria import CustomEquilibrium
from model_specs.recursive.programs import CustomProgram
from model_specs.schema import ModelSpec
from pipeline.cluster.choice import choose
from pipeline.families.contracts.solution import ContractSolution
from pipeline.families.finite.solution import FiniteSolution
from pipeline.families.keywords import SettingKeywords
from pipeline.families.recursive.equilibrium_solution import EquilibriumSolution
from pipeline.families.recursive.program_solution import ProgramSolution
from pipeline.output.printing import summary_of
from pipeline.runs.driver import drive, new_header
from pipeline.runs.opening import open_run
from pipeline.runs.results import AnySolution, solution_of
from pipeline.runs.sweep_result import Sweep
from pipeline.runs.sweeps.planning import new_sweep
from pipeline.store.records import Run
from pipeline.store.writing import refuse_existing
from tasks.errors import RunError

FilePath = str | os.PathLike[str]


@overload
def solve(
    model: ContractSpec,
    store: FilePath | None = None,
    client: Client | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    cluster: FilePath | None = None,
    progress: bool = True,
    **settings: Unpack[SettingKeywords],
) -> ContractSolution: ...


@overload
def solve(
    model: CustomProgram,
    store: FilePath | None = None,
    client: Client | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    cluster: FilePath | None = None,
    progress: bool = True,
    **settings: Unpack[SettingKeywords],
) -> ProgramSolution: ...


@overload
def solve(
    model: CustomEquilibrium,
    store: FilePath | None = None,
    client: Client | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    cluster: FilePath | None = None,
    progress: bool = True,
    **settings: Unpack[SettingKeywords],
) -> EquilibriumSolution: ...


@overload
def solve(
    model: FiniteProgram,
    store: FilePath | None = None,
    client: Client | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    cluster: FilePath | None = None,
    progress: bool = True,
    **settings: Unpack[SettingKeywords],
) -> FiniteSolution: ...


@overload
def solve(
    model: ModelSpec | FilePath,
    store: FilePath | None = None,
    client: Client | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    cluster: FilePath | None = None,
    progress: bool = True,
    **settings: Unpack[SettingKeywords],
) -> AnySolution: ...


def solve(
    model: ModelSpec | FilePath,
    store: FilePath | None = None,
    client: Client | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    cluster: FilePath | None = None,
    progress: bool = True,
    **settings: Unpack[SettingKeywords],
) -> AnySolution:
    """Solve a model, and return its solution. Check `converged` on it before you use it.

    Parameters
    ----------
    model
        A model, or what `load_model` takes: a built-in name, or a file.
    store
        A folder to create for the checkpoints, such as "run.zarr". `resume` and `load` open it
        later. Without it, nothing is kept on disk.
    client
        A `distributed.Client`, to use a Dask cluster of your own. It is left running.
    seed
        The same seed and settings give the same numbers on any number of workers. It is 0 unless
        the model's own settings give another.
    workers
        How many worker processes to start on this machine. By default one for each core, up to 8.
    cluster
        The path of a SLURM profile, to start the workers as SLURM jobs. It needs a `store`.
    progress
        Whether to show a line for each iteration.
    **settings
        The solver's settings, as for `--set`. Every model has `max_iterations` and `max_seconds`,
        which stop the run early. A contract has `gap_tolerance` and `width_tolerance`: how far
        apart its bounds may be, relative to the payoff and to the money at stake. A misspelt
        setting is refused, with a list of those that the model has.

    Examples
    --------
    >>> import dyninc
    >>> solution = dyninc.solve("fernandes-phelan", gap_tolerance=0.01, progress=False)
    >>> solution.converged
    True
    >>> round(float(solution.payoff.estimate.sel(type="H")), 1)
    1.4
    """
    if isinstance(model, str | os.PathLike):
        model = load_model(model)
    if not isinstance(model, ModelSpec):
        raise InputError(f"model: {model!r:.80} is not a model. Give one from load_model.")
    where = choose(workers, None, client, cluster)
    began, header = time.monotonic(), new_header(model, _with_seed(settings, seed))
    with ExitStack() as stack:
        if store is None:
            store = Path(stack.enter_context(_temporary(cluster))) / "run.zarr"
            stack.enter_context(_without_naming(store))
        run = drive(Path(store), {}, where, new=header, progress=progress, began=began)
        return solution_of(_warned(run))


def sweep(
    make_model: Callable[..., ModelSpec] | ModelSpec | FilePath,
    parameters: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]] | FilePath,
    store: FilePath | None = None,
    client: Client | None = None,
    seed: int | None = None,
    *,
    workers: int | None = None,
    cluster: FilePath | None = None,
    progress: bool = True,
    **settings: Unpack[SettingKeywords],
) -> Sweep:
    """Solve one model for many calibrations, side by side on one cluster.

    A calibration that is invalid, infeasible or unconverged is marked, and the others go on.

    Parameters
    ----------
    make_model
        A function that takes the parameters as keywords, and returns a model. Or a model, or what
        `load_model` takes, whose keys are then the parameters.
    parameters
        Lists of values by name, for every combination of them. Or a table with a row for each
        calibration: a pandas DataFrame, a list of dicts, or the path of a CSV file. A name such
        as "solver.seed" varies a setting.
    store
        A folder to create, such as "sweep.zarr". `resume`, `load` and plain xarray open it later.
        Without it, the files last as long as the result.
    client, seed, workers, cluster, progress, **settings
        As for `solve`. Settings apply to each calibration.

    Examples
    --------
    >>> import dyninc
    >>> def insurance(beta, high):
    ...     chain = [[0.9, 0.1], [0.1, 0.9]]
    ...     return dyninc.HiddenEndowment(
    ...         types=["L", "H"], endowments=[0.1, high], transition=chain, beta=beta,
    ...         consumption=[0, 1],
    ...     )
    >>> result = dyninc.sweep(insurance, {"beta": [0.5, 0.6], "high": [0.3, 0.4]}, progress=False)
    >>> result["estimate"].dims
    ('beta', 'high', 'type')
    >>> result.solution(beta=0.6, high=0.4).converged
    True
    """
    design = Design.of(parameters) if isinstance(parameters, Mapping) else Design.of({}, parameters)
    where, folder = choose(workers, None, client, cluster), None
    if store is None:
        folder = _temporary(cluster)
        store = Path(folder.name) / "sweep.zarr"
    refuse_existing(Path(store))
    with new_sweep(make_model, design, _with_seed(settings, seed)) as header:
        return Sweep(_warned(drive(Path(store), {}, where, new=header, progress=progress)), folder)


def resume(
    store: FilePath,
    client: Client | None = None,
    *,
    workers: int | None = None,
    cluster: FilePath | None = None,
    progress: bool = True,
    **settings: Unpack[SettingKeywords],
) -> AnySolution | Sweep:
    """Continue a run or a sweep from its newest whole checkpoint, and return its solution.

    Parameters
    ----------
    store
        The folder that `solve`, `sweep` or the command made.
    client, workers, cluster, progress
        As for `solve`. They need not be what the run had before.
    **settings
        Settings to change, such as a tighter tolerance. The run keeps the others, except for a
        limit on iterations or seconds that it has reached.

    Examples
    --------
    >>> import dyninc
    >>> dyninc.solve("fernandes-phelan", "fp.zarr", max_iterations=1, progress=False).converged
    False
    >>> dyninc.resume("fp.zarr", gap_tolerance=0.01, progress=False).converged
    True
    """
    where = choose(workers, None, client, cluster)
    return _result(_warned(drive(Path(store), settings, where, progress=progress)))


def load(store: FilePath) -> AnySolution | Sweep:
    """The solution in a store, finished or not. It starts no worker and writes nothing.

    Parameters
    ----------
    store
        The folder that `solve`, `sweep` or the command made, or one calibration's file in a sweep.

    Examples
    --------
    >>> import dyninc
    >>> _ = dyninc.solve("fernandes-phelan", "begun.zarr", max_iterations=1, progress=False)
    >>> dyninc.load("begun.zarr").summary["status"]
    'stopped'
    """
    return _result(_warned(open_run(Path(store))))


def _result(run: Run) -> AnySolution | Sweep:
    return Sweep(run) if run.header.sweep else solution_of(run)


def _warned(run: Run) -> Run:
    for message in summary_of(run)["warnings"]:
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return run


def _with_seed(settings: Mapping[str, Any], seed: int | None) -> Mapping[str, Any]:
    return settings if seed is None else {**settings, "seed": seed}


def _temporary(cluster: FilePath | None) -> "tempfile.TemporaryDirectory[str]":
    if cluster is not None:
        raise InputError("store: a run on SLURM needs one, on a disk that all nodes see.")
    return tempfile.TemporaryDirectory(ignore_cleanup_errors=True)


@contextmanager
def _without_naming(store: Path) -> Iterator[None]:
    """An error must not send the user to a folder that is about to go, nor tell him to resume."""
    try:
        yield
    except RunError as error:
        message = re.sub(r"The first failing problem is saved in .*?failure\. ", "", str(error))
        message = message.replace(str(store), "the run's temporary folder")
        if message == str(error) and "resume" not in message:
            raise
        raise RunError(f"{message} Nothing was kept: to resume, give `solve` a store.") from None
