"""The `dyninc` command. Heavy imports wait until a command needs them."""

import atexit
import gc
import importlib
import io
import os
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dyninc.packages import VERSION

if TYPE_CHECKING:
    from pipeline.store.records import Header, Run

FAILED, BAD_INPUT, STOPPED = 1, 2, 3

app = typer.Typer(
    help="Solve dynamic incentive problems, with bounds that show the answer is right.",
    epilog="Exit status: 0 converged, 2 bad input, 3 stopped and resumable, 1 anything else.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Model = Annotated[
    str, typer.Argument(metavar="MODEL", help="A built-in name, a TOML file, or file.py:object.")
]
Store = Annotated[Path, typer.Argument(metavar="RUN.zarr", help="The run's store.")]
NewStore = Annotated[Path, typer.Option("--out", metavar="RUN.zarr", help="The store to create.")]
Workers = Annotated[int | None, typer.Option(help="Worker processes on this machine.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler.")]
Cluster = Annotated[
    Path | None, typer.Option(metavar="PROFILE.toml", help="Start workers as SLURM jobs.")
]
Seed = Annotated[int | None, typer.Option(help="The random seed.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting. May be repeated.")
]
Vary = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=A,B", help="A parameter's values, or FIRST:LAST:COUNT. May be repeated."
    ),
]
Table = Annotated[
    Path | None,
    typer.Option(metavar="FILE.csv", help="Parameters, with a row for each calibration."),
]
Public = Annotated[str | None, typer.Option(help="The public state of the first period.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def _print_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"dyninc {VERSION}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    model: Model,
    out: NewStore,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    seed: Seed = None,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Solve a model."""
    with _stop_on_signal() as stop, ExitStack() as stack:
        from model_specs import load_model
        from model_specs.contracts.spec import ContractSpec
        from pipeline.cluster.processes import started

        spec, early = load_model(model), None
        # A contract always needs workers, and they can load their libraries while we load ours.
        if isinstance(spec, ContractSpec) and (workers, scheduler, cluster) == (None,) * 3:
            early = stack.enter_context(started())
        from pipeline.cluster.choice import choose
        from pipeline.runs.driver import drive, new_header

        began, header = time.monotonic(), new_header(spec, _changes(assignments, seed))
        where = replace(choose(workers, scheduler, None, cluster), early=early)
        _finish(drive(out, {}, where, new=header, stop=stop, began=began), as_json)


@app.command()
def sweep(
    model: Model,
    out: NewStore,
    vary: Vary = None,
    table: Table = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    seed: Seed = None,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Solve a model for many calibrations."""
    from pipeline.cluster.choice import choose
    from pipeline.runs.driver import drive

    where = choose(workers, scheduler, None, cluster)
    new = _new_sweep(model, out, vary, table, _changes(assignments, seed))
    with new as header, _stop_on_signal() as stop:
        _finish(drive(out, {}, where, new=header, stop=stop), as_json)


@app.command()
def resume(
    store: Store,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Continue a run or a sweep from its newest whole checkpoint."""
    with _stop_on_signal() as stop:
        from pipeline.cluster.choice import choose
        from pipeline.runs.driver import drive

        where = choose(workers, scheduler, None, cluster)
        _finish(drive(store, _changes(assignments), where, stop=stop), as_json)


@app.command()
def submit(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="Or a store, to continue it.")],
    cluster: Annotated[Path, typer.Option(metavar="PROFILE.toml", help="The SLURM profile.")],
    out: Annotated[
        Path | None, typer.Option(metavar="RUN.zarr", help="The store to create.")
    ] = None,
    vary: Vary = None,
    table: Table = None,
    seed: Seed = None,
    assignments: Assignments = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the job scripts.")] = False,
) -> None:
    """Solve a model in a SLURM job: with --vary or --table, as a sweep.

    The job requeues itself near its wall time.
    """
    from model_specs import InputError, load_model
    from pipeline.runs import slurm_job
    from pipeline.runs.driver import new_header

    changes = _changes(assignments, seed)
    if out is None and (vary or table or not os.path.isdir(model)):
        raise InputError("--out: missing. Name the store to create, or give a store to continue.")
    new: AbstractContextManager[Header | None] = nullcontext()
    if out is not None and (vary or table):
        new = _new_sweep(model, out, vary, table, changes)
    elif out is not None:
        new = nullcontext(new_header(load_model(model), changes))
    with new as header, _stop_on_signal():
        text = slurm_job.submit(out or Path(model), cluster, changes, new=header, dry_run=dry_run)
    typer.echo(text, nl=False)


@app.command(hidden=True)
def batch(store: Store) -> None:
    """What the job of `submit` runs."""
    with _stop_on_signal() as stop:
        from pipeline.runs.slurm_job import run_in_job

        _finish(run_in_job(store, stop), as_json=False)


@app.command(hidden=True)
def worker(folder: str) -> None:
    """What each worker process on this machine runs."""
    from pipeline.cluster.worker import work

    work(folder)


@app.command()
def status(store: Store, as_json: Json = False) -> None:
    """Show where a run stands, also while it is going."""
    from pipeline.output.printing import print_run
    from pipeline.runs.opening import open_run

    print_run(open_run(store), as_json=as_json)


@app.command()
def simulate(
    store: Store,
    steps: Annotated[int, typer.Option(help="Periods to simulate.")] = 1000,
    start: Annotated[str | None, typer.Option(help="The type before the first period.")] = None,
    seed: Annotated[int, typer.Option(help="The random seed.")] = 0,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Where to write.")] = None,
    public: Public = None,
) -> None:
    """Simulate the solution, as CSV."""
    from model_specs import InputError
    from pipeline.api import load
    from pipeline.output.printing import as_csv, write_output

    solution = load(store)
    if public is not None and "public" not in solution.payoff.dims:
        raise InputError("--public: this model has no public states. Leave it out.")
    first: dict[str, Any] = {} if public is None else {"public": public}
    text = as_csv(solution.simulate(steps=steps, start=start, seed=seed, **first))
    if not solution.converged:
        typer.echo("Warning: this run has not converged.", err=True)
    if out is None:
        sys.stdout.write(text)
    else:
        write_output(out, text)
        typer.echo(f"Wrote {out}", err=True)


@app.command()
def panel(
    store: Store,
    agents: Annotated[int, typer.Option(help="Agents to simulate.")] = 1000,
    periods: Annotated[int | None, typer.Option(help="By default the horizon, or 40.")] = None,
    start: Annotated[
        str | None,
        typer.Option(help="The type before the first period, or shares such as L=0.3,H=0.7."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The random seed.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv|FILE.zarr", help="Where to write.")
    ] = None,
    consumption: Annotated[str | None, typer.Option(help="That outcome, for the wedges.")] = None,
    labour: Annotated[str | None, typer.Option(help="That outcome, for the wedges.")] = None,
    exact: Annotated[bool, typer.Option("--exact", help="Solve after every history.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    public: Public = None,
) -> None:
    """Simulate a population under a contract, with its wedges, as CSV or Zarr."""
    from model_specs import InputError
    from pipeline.api import load
    from pipeline.cluster.choice import choose
    from pipeline.cluster.pool import connected_pool
    from pipeline.families.contracts.solution import ContractSolution
    from pipeline.output.printing import csv_parts, write_output, write_zarr

    choose(workers, scheduler, None, cluster)
    is_zarr = out is not None and out.suffix.lower() == ".zarr"
    if out is not None:
        _check_panel_file(out, is_zarr)
    solution = load(store)
    if not isinstance(solution, ContractSolution):
        raise InputError(f"{store}: a panel needs the run of one contract. Use `dyninc simulate`.")
    if not solution.converged:
        typer.echo("Warning: this run has not converged.", err=True)
    with _ending_on_signal(), connected_pool(scheduler) if scheduler else nullcontext() as pool:
        data = solution.panel(
            agents,
            periods,
            _start(start, solution.types),
            seed,
            public=public,
            consumption=consumption,
            labour=labour,
            exact=exact,
            client=pool.client if pool else None,
            workers=workers,
            cluster=cluster,
        )
    parts = csv_parts(data, ("agent", "period"))
    if out is None:
        sys.stdout.writelines(parts)
    else:
        with _ending_on_signal():
            write_zarr(out, data) if is_zarr else write_output(out, parts)
        typer.echo(f"Wrote {out}", err=True)


@app.command()
def report(
    store: Store,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Beside the store by default.")
    ] = None,
) -> None:
    """Write the result and its figures as one self-contained page."""
    from pipeline.api import load

    target = out or store.resolve().with_suffix(".html")
    load(store).report(target)
    typer.echo(f"Wrote {target}", err=True)


@app.command()
def models(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the built-in models, or print one as a TOML file to edit."""
    from model_specs.catalog.loading import builtin_files
    from model_specs.errors import InputError, suggestion

    texts = {key: file.read_text(encoding="utf-8") for key, file in builtin_files().items()}
    if name is None:
        for key, text in texts.items():
            typer.echo(f"{key:28}{text.splitlines()[0].removeprefix('# ')}")
    elif name.lower() in texts:
        typer.echo(texts[name.lower()], nl=False)
    else:
        raise InputError(f"NAME: {name!r} is not a built-in model. {suggestion(name, list(texts))}")


@app.command()
def reproduce(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="NAME.html by default.")
    ] = None,
    runs: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep and reuse runs here.")
    ] = None,
    workers: Workers = None,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Show a published result beside ours, or list them."""
    from model_specs.errors import InputError, suggestion
    from pipeline.reproduce import STUDIES

    if name is None:
        typer.echo("\n".join(f"{key:28}{title}" for key, title in STUDIES.items()))
        return
    if (name := name.lower()) not in STUDIES:
        raise InputError(f"NAME: {name!r} is unknown. {suggestion(name, list(STUDIES))}")
    from pipeline.output.printing import write_output
    from pipeline.reproduce.study import Runs

    module = importlib.import_module(f"pipeline.reproduce.{name.replace('-', '_')}")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        study = module.study(Runs(runs or Path(folder), workers, _changes(assignments)))
    print(study.as_json()) if as_json else study.print()
    target = out or Path(f"{name}.html")
    write_output(target, study.page(STUDIES[name]))
    typer.echo(f"Wrote the figures to {target}", err=True)


def _new_sweep(
    model: str, out: Path, vary: list[str] | None, table: Path | None, changes: dict[str, Any]
) -> "AbstractContextManager[Header]":
    from model_specs.calibrations.design import Design
    from model_specs.calibrations.text import parse_grid
    from pipeline.runs.sweeps.planning import new_sweep
    from pipeline.store.writing import refuse_existing

    refuse_existing(out)
    return new_sweep(model, Design.of(parse_grid(vary or []), table), changes)


def _check_panel_file(out: Path, is_zarr: bool) -> None:
    """Before the work is done."""
    from model_specs import InputError

    if out.suffix.lower() not in (".csv", ".zarr"):
        raise InputError(f"--out: end {out} in .csv or .zarr, to say which to write.")
    if out.is_dir() or (is_zarr and os.path.lexists(out)):
        raise InputError(f"--out: {out} already exists, and is never overwritten. Choose another.")
    if not out.resolve().parent.is_dir():
        raise InputError(f"--out: there is no folder {out.parent}. Make it, or choose another.")


def _start(text: str | None, types: list[str]) -> Any:
    """A type, or shares by type as text."""
    if text is None or text in types or "=" not in text:
        return text
    pairs = (part.rpartition("=") for part in text.split(","))
    return {name.strip(): share for name, _, share in pairs}


def _changes(assignments: list[str] | None, seed: int | None = None) -> dict[str, Any]:
    return _parse(assignments or []) | ({} if seed is None else {"seed": seed})


def _parse(assignments: Iterable[str]) -> dict[str, Any]:
    """From KEY=VALUE strings. Values stay text, which validation converts."""
    from model_specs import InputError

    values = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set: {assignment!r} has no value. Write KEY=VALUE.")
        values[key.strip()] = value.strip().strip("\"'")
    return values


def _finish(result: "Run", as_json: bool) -> None:
    from pipeline.output.printing import print_run

    print_run(result, as_json=as_json)
    raise typer.Exit(0 if result.header.status == "converged" else STOPPED)


@contextmanager
def _stop_on_signal() -> Iterator[Event]:
    """Signals only set a flag, so that none lands inside a write or a clean-up."""
    stop = Event()
    with _on_signal(lambda *_: stop.set()):
        yield stop


def _ending_on_signal() -> AbstractContextManager[None]:
    """As on Ctrl-C, so that workers and their jobs end too."""
    return _on_signal(signal.default_int_handler)


@contextmanager
def _on_signal(heed: Callable[..., Any]) -> Iterator[None]:
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    heeded = [
        number
        for number in numbers
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN
    ]
    previous = {number: signal.signal(number, heed) for number in heeded}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def main() -> None:
    # The driver does little arithmetic, and idle BLAS threads would spin on the workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not fail in an ASCII locale
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_: typer.echo(f"Notice: {message}", err=True)  # type: ignore[assignment]
    atexit.register(gc.freeze)  # or else Python spends half a second on garbage as it exits
    gc.set_threshold(50_000)  # and as much during the imports
    try:
        app(prog_name="dyninc")
    except Exception as error:
        from model_specs import InputError
        from tasks.errors import RunError

        if not isinstance(error, InputError | RunError):
            raise
        typer.echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
