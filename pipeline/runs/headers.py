"""A run's header: when it is new, when it is resumed, and when a sitting has ended."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from model_specs import InputError
from model_specs.schema import ModelSpec
from pipeline.engine.family import Family, Verdict
from pipeline.families.choice import settings_for
from pipeline.store.history import History, latest
from pipeline.store.records import Header, Run, Status
from tasks.settings import MAX_ITERATIONS, Settings


def header_of(model: ModelSpec, settings: Settings) -> Header:
    headings = list(model.headings)
    if model.public_names:
        headings[0] = "Previous type, public state" if len(model.type_names) > 1 else "Public state"
    return Header(
        model.model_dump(mode="json"),
        settings.model_dump(mode="json"),
        list(model.type_names),
        headings=headings,
        public=list(model.public_names),
        model_arrays=model.large_arrays(),
    )


def reopened(header: Header, status: Status = "running") -> Header:
    """Without what the last sitting said."""
    kept = header.model, header.settings, header.types
    return Header(*kept, status, headings=header.headings, sweep=header.sweep, public=header.public)


def concluded(header: Header, family: Family[Any], history: History, verdict: Verdict) -> Header:
    if last := latest(history):
        header = replace(header, warnings=family.warnings(last), findings=family.findings(last))
    status: Status = "converged" if verdict.converged else "stopped"
    return replace(header, status=status, reason=verdict.reason)


def resumed_settings(
    model: ModelSpec, run: Run, changes: Mapping[str, Any], *, keep_limits: bool
) -> Settings:
    stored = settings_for(model, run.header.settings)
    values = stored.model_dump()
    # A limit that has had its effect does not stop the resume as well.
    if not keep_limits and run.iteration >= stored.max_iterations:
        more = Settings.model_fields["max_iterations"].default
        values["max_iterations"] = min(run.iteration + more, MAX_ITERATIONS)
    if not keep_limits and run.iteration:
        values["max_seconds"] = None
    settings = settings_for(model, {**values, **changes})
    for key in settings.fixed:
        if getattr(settings, key) != getattr(stored, key):
            raise InputError(
                f"solver.{key}: this run has {getattr(stored, key)!r}, which a resume cannot "
                "change. Start a new run."
            )
    settings.check_installed()
    return settings
