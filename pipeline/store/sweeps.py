"""The root arrays of a sweep: a copy of its calibrations' outcomes, over the parameters."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from model_specs.calibrations.design import ROWS, Design
from pipeline.store.arrays import Variables, write_array
from pipeline.store.packing import file_of, outcome_of
from pipeline.store.records import Header, Outcome

PAYOFFS = ("estimate", "lower", "upper")
COUNTS = ("iteration", "bellman_solves", "failed_solves")
MEASURES = ("gap", "seconds")
# No parameter can have one of these names.
RESERVED = {*PAYOFFS, *COUNTS, *MEASURES, ROWS, "status", "reason", "file", "type", "checkpoints"}
RESERVED |= {"calibrations", "failure", "model_arrays", "zarr.json", "writer.lock"}


def design_of(header: Header) -> Design:
    assert header.sweep is not None
    return Design(header.sweep.axes)


def read_outcomes(path: Path, header: Header) -> tuple[Outcome, ...]:
    return tuple(outcome_of(path / file_of(number)) for number in range(len(design_of(header))))


def write_first_arrays(folder: Path, header: Header, outcomes: Sequence[Outcome]) -> None:
    design = design_of(header)
    for name, (dimensions, values) in (coordinates(design) | results(header, outcomes)).items():
        write_array(folder / name, dimensions, values)
    # By this attribute of any one array, xarray takes a table's columns for coordinates.
    files = np.array([file_of(number) for number in range(len(design))]).reshape(design.shape)
    attributes = {"coordinates": " ".join([*design.parameters, "file"])}
    write_array(folder / "file", tuple(design.axes), files, attributes=attributes)


def coordinates(design: Design) -> Variables:
    columns: Variables = {
        name: ((axis,), np.array(values))
        for axis, own in design.axes.items()
        for name, values in own.items()
    }
    if ROWS in design.axes:
        columns[ROWS] = ((ROWS,), np.arange(design.shape[0]))
    return columns


def results(header: Header, outcomes: Sequence[Outcome]) -> Variables:
    """The status comes last, so that a reader never finds it ahead of its numbers."""
    design = design_of(header)
    axes, summaries = tuple(design.axes), [outcome.summary for outcome in outcomes]
    variables: Variables = {}
    for name in PAYOFFS:
        rows = [[s.get("payoff", {}).get(t, {}).get(name) for t in header.types] for s in summaries]
        variables[name] = ((*axes, "type"), np.array(rows, float).reshape(*design.shape, -1))
    columns = {
        **{name: np.array([s.get(name, 0) for s in summaries]) for name in COUNTS},
        **{name: np.array([s.get(name) for s in summaries], float) for name in MEASURES},
        "reason": np.array([outcome.reason for outcome in outcomes], object),
        "status": np.array([outcome.status for outcome in outcomes]),
    }
    return variables | {name: (axes, v.reshape(design.shape)) for name, v in columns.items()}
