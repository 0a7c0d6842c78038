"""What a sweep has to do. Every model is made and checked before any is solved."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from model_specs import InputError
from model_specs.calibrations.design import Design
from model_specs.calibrations.makers import Maker, maker_of
from model_specs.errors import suggestion
from pipeline.families.choice import settings_for
from pipeline.families.keywords import SettingKeywords
from pipeline.runs.headers import header_of, resumed_settings
from pipeline.runs.opening import model_of
from pipeline.store import sweeps
from pipeline.store.packing import FOLDER, file_of, packed, read_packed
from pipeline.store.records import Header, Outcome, Run, SweepPlan
from pipeline.store.writing import create_store

SETTINGS = ["seed", *SettingKeywords.__annotations__]
SOLVER = "solver."  # marks a setting, where the model might have a parameter of that name


@contextmanager
def new_sweep(source: Any, design: Design, changes: Mapping[str, Any]) -> Iterator[Header]:
    """The header of a store that is yet to be made, with its contents in a temporary folder."""
    with tempfile.TemporaryDirectory(prefix="dyninc-", ignore_cleanup_errors=True) as scratch:
        contents = Path(scratch) / "sweep"
        (contents / FOLDER).mkdir(parents=True)
        with maker_of(source) as maker:
            header, outcomes = _write_calibrations(contents, maker, design, changes)
        sweeps.write_first_arrays(contents, header, outcomes)
        yield replace(header, contents=contents)


def _write_calibrations(
    contents: Path, maker: Maker, design: Design, changes: Mapping[str, Any]
) -> tuple[Header, list[Outcome]]:
    keys = {name: _setting(name, maker, changes) for name in design.parameters}
    first, outcomes = None, []
    types: dict[str, None] = {}  # of all calibrations, in the order in which they come
    for number, values in enumerate(design):
        with tempfile.TemporaryDirectory(dir=contents.parent, ignore_cleanup_errors=True) as folder:
            try:
                model = maker.model({name: v for name, v in values.items() if not keys[name]})
                varied = {keys[name]: value for name, value in values.items() if keys[name]}
                settings = settings_for(model, {**model.solver, **changes, **varied})
                settings.check_installed()
            except InputError as error:
                outcomes.append(Outcome("invalid", str(error), passes=0))
                store = None
            else:
                outcomes.append(Outcome())
                store, header = Path(folder) / "run", header_of(model, settings)
                create_store(store, header)
                first, types = first or header, types | dict.fromkeys(header.starts)
            (contents / file_of(number)).write_bytes(packed(store, outcomes[-1]))
    if first is None:
        raise InputError(f"No calibration is valid. For the first:\n{outcomes[0].reason}")
    origin = {"source": maker.source and maker.source.model_dump()}
    plan = SweepPlan(design.labelled().axes)
    given = {key: first.settings[key] for key in changes}
    return Header(origin, given, list(types), headings=first.headings, sweep=plan), outcomes


def _setting(name: str, maker: Maker, changes: Mapping[str, Any]) -> str:
    """The setting that a name stands for, or nothing if it is a parameter of the model."""
    if name in sweeps.RESERVED or "/" in name or name.startswith((".", "__")) or " " in name:
        raise InputError(f"{name}: a sweep's result cannot hold a parameter so named. Rename it.")
    key = name.removeprefix(SOLVER)
    if key == name:
        try:
            maker.check(name)
            return ""
        except InputError:
            if key not in SETTINGS:
                raise
    if key not in SETTINGS:
        raise InputError(f"{name}: there is no such setting. {suggestion(key, SETTINGS)}")
    if key in changes:
        raise InputError(f"{name}: it is both varied and set. Give it once.")
    return key


def resumed_plan(run: Run, changes: Mapping[str, Any]) -> SweepPlan:
    """An interrupted pass goes on. If it had ended, or settings change, another begins."""
    plan = run.header.sweep
    assert plan is not None
    usable = [number for number, outcome in enumerate(run.outcomes) if outcome.passes]
    if changes and usable:
        first = read_packed(run.path / file_of(usable[0]))
        settings = resumed_settings(model_of(first), first, changes, keep_limits=False)
        changes = settings.model_dump(mode="json", include=set(changes))
    for name in sweeps.design_of(run.header).parameters:
        if name.removeprefix(SOLVER) in changes:
            raise InputError(f"{name}: this sweep varies it, so a resume cannot set it.")
    if not plan.has_ended and not changes:
        return plan
    pending = {} if plan.has_ended else plan.changes
    return SweepPlan(plan.axes, plan.passes + 1, {**pending, **changes})


def is_finished(outcome: Outcome, plan: SweepPlan) -> bool:
    """As far as this pass goes."""
    if outcome.status in ("waiting", "unfinished"):
        return False
    is_settled = not outcome.can_go_on and not plan.changes
    return is_settled or outcome.passes in (0, plan.passes)
