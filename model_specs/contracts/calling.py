"""Calls a user's functions for each type, report and scene, and keeps them as formulas."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod
from typing import Any

from model_specs.contracts.custom import place
from model_specs.contracts.events import MAX_FORMULAS, Scene
from model_specs.contracts.scenes import KEYWORDS, Scenes, arguments_of, takes_all, takes_period
from model_specs.errors import InputError, InputNotice
from model_specs.formulas.evaluation import Formula
from model_specs.formulas.stand_ins import Traced
from model_specs.formulas.tracing import as_identifier, call_by_name, formulas_of, trace

LIES = ("all", "downward", "none")
# Arguments of the functions, and what `policy` and `simulate` put beside the outcomes.
RESERVED = {"true", "report", "type", "previous", "promise", "slack", "payoff", "value", "step"}
RESERVED |= {"path", "state"}
RESERVED_WITH_EVENTS = {*KEYWORDS, "next_public", "chance", "draw", "period", "agent"}

Pair = tuple[int, int]  # true type and report


def check_names(outcomes: Any, definitions: Any, choices: Iterable[str], has_events: bool) -> None:
    examples = {"outcomes": '{"consumption": (0, 1)}', "definitions": '{"tax": function}'}
    taken = RESERVED | (RESERVED_WITH_EVENTS if has_events else set())
    fields = {"outcomes": outcomes, "definitions": definitions, "choices": dict.fromkeys(choices)}
    for field, named in fields.items():
        if not isinstance(named, Mapping) or not all(
            isinstance(name, str) and name.isidentifier() for name in named
        ):
            what = "bounds" if field == "outcomes" else "functions"
            raise InputError(f"model.{field}: give names with {what}, as in {examples[field]}.")
        if twice := taken & set(named):
            raise InputError(
                f"model.{field}: the name {min(twice)!r} has another meaning. Rename it."
            )
        taken = taken | {*named, "period"}


@dataclass(frozen=True)
class Functions:
    scenes: Scenes
    outcomes: Mapping[str, Any]
    utility: Any
    payoff: Any
    lies: Any
    neighbours: Any
    definitions: Mapping[str, Any]

    @cached_property
    def names(self) -> list[str]:
        return list(self.scenes.types)

    def reads(self) -> set[str]:
        """The fields of a `Scene` on which any of them depends."""
        for field, function in self._given.items() if self.scenes.periods else ():
            is_idle = "period" in arguments_of(function) and not takes_period(function)
            if is_idle and "period" not in self.outcomes:
                message = "its argument period keeps its default. To get the period, remove that."
                warnings.warn(f"model.{field}: {message}", InputNotice, stacklevel=4)
        return set().union(*self._reads.values()) & set(Scene._fields)

    def stages(self, axes: set[str]) -> list[dict[str, Any]]:
        """The fields of a `Stage` for each scene along these axes."""
        count = prod(self.scenes.shape(Scene._fields, axes))
        if axes - {"period"} and count * len(self.names) ** 2 > MAX_FORMULAS:
            sizes = [
                f"{self.scenes.sizes[axis]} of {axis}" for axis in Scene._fields if axis in axes
            ]
            raise InputError(
                f"model: its functions differ in {count:,} cases ({', '.join(sizes)}), each with "
                f"{len(self.names) ** 2} pairs of a type and a report. The most is "
                f"{MAX_FORMULAS:,} in all. Use coarser grids, or let them take fewer arguments."
            )
        return [self._stage(Scene(**at)) for at in self.scenes.positions(Scene._fields, axes)]

    @cached_property
    def _given(self) -> dict[str, Any]:
        """By field."""
        fields = ("utility", "payoff", "lies", "neighbours")
        return {
            **{field: getattr(self, field) for field in fields},
            **{f"outcomes.{name}": limits for name, limits in self.outcomes.items()},
            **{f"definitions.{name}": function for name, function in self.definitions.items()},
        }

    @cached_property
    def _reads(self) -> dict[str, set[str]]:
        """By field: the axes on which it depends, itself or through definitions."""
        reads: dict[str, set[str]] = {}
        for field in [*(f"definitions.{name}" for name in self.definitions), *self._given]:
            function = self._given[field]
            reads[field] = self.scenes.reads(field, function).union(
                *(reads.get(f"definitions.{n}", ()) for n in _needed(function, self.definitions)),
            )
        return reads

    @cached_property
    def _results(self) -> dict[object, Any]:
        return {}

    def _once(self, make: Callable[..., Any], scene: Scene, *fields: str) -> Any:
        """What `make` gives in this scene, or gave in one that these fields cannot tell from it."""
        axes = set().union(*(self._reads[field] for field in fields))
        key = fields, tuple(own for axis, own in scene._asdict().items() if axis in axes)
        if key not in self._results:
            self._results[key] = make(scene)
        return self._results[key]

    def _stage(self, scene: Scene) -> dict[str, Any]:
        pairs = self._once(self._pairs, scene, "lies")
        near = self._once(partial(self._near, pairs), scene, "lies", "neighbours")

        def by_report(field: str, make: Callable[..., Any], name: str) -> Any:
            def row(scene: Scene) -> tuple[Any, ...]:
                if self._reads[field] & {"true", "report"}:
                    return tuple(make(name, r, scene) for r in range(len(self.names)))
                return (make(name, 0, scene),) * len(self.names)

            return self._once(row, scene, field)

        return {
            "outcomes": {n: by_report(f"outcomes.{n}", self._limits, n) for n in self.outcomes},
            "utility": self._once(partial(self._utility, pairs), scene, "utility", "lies"),
            "payoff": by_report("payoff", self._formula, "payoff"),
            "neighbours": near,
            "definitions": {
                n: by_report(f"definitions.{n}", self._defined, n) for n in self.definitions
            },
            "omitted": self._once(partial(self._omitted, pairs), scene, "lies", "utility"),
        }

    def _pairs(self, scene: Scene) -> list[Pair]:
        every = itertools.product(range(len(self.names)), repeat=2)
        return [(i, r) for i, r in every if i == r or self._holds("lies", i, r, scene)]

    def _near(self, pairs: list[Pair], scene: Scene) -> tuple[Pair, ...]:
        if not self.neighbours:
            return tuple((i, r) for i, r in pairs if abs(i - r) == 1)
        return tuple((i, r) for i, r in pairs if self._holds("neighbours", i, r, scene))

    def _utility(self, pairs: list[Pair], scene: Scene) -> tuple[Any, ...]:
        if "report" in self._reads["utility"]:
            return tuple((i, r, self._formula("utility", r, scene, i)) for i, r in pairs)
        formulas: dict[int, Formula] = {}
        for true, report in pairs:
            if true not in formulas:
                formulas[true] = self._formula("utility", report, scene, true)
        return tuple((true, report, formulas[true]) for true, report in pairs)

    def _omitted(self, pairs: list[Pair], scene: Scene) -> list[tuple[int, list[int], Formula]]:
        """The utility need not make sense for these lies. One at which it fails is impossible."""
        considered, kinds = set(pairs), range(len(self.names))
        same_for_all = "report" not in self._reads["utility"]
        found = []
        with warnings.catch_warnings(action="ignore"):
            for true in kinds:
                reports = [report for report in kinds if (true, report) not in considered]
                for group in [reports] if same_for_all and reports else [[r] for r in reports]:
                    with suppress(InputError):
                        formula = self._formula("utility", group[0], scene, true)
                        found.append((true, group, formula))
        return found

    def _holds(self, field: str, true: int, report: int, scene: Scene) -> bool:
        test = getattr(self, field)
        if isinstance(test, str) and test.lower() in LIES:
            return test.lower() == "all" or (test.lower() == "downward" and report < true)
        if not callable(test):
            raise InputError(
                f'model.{field}: give "all", "downward", "none", or a function of true and report.'
            )
        return bool(self.scenes.call(field, test, self._at(field, scene, report, true)))

    def _at(self, field: str, scene: Scene, report: int, true: int | None) -> dict[str, Any]:
        """Positions by axis, but only those that matter to the field."""
        at = {**scene._asdict(), "report": report, "true": report if true is None else true}
        return {axis: own for axis, own in at.items() if axis in self._reads[field]}

    def _place(self, field: str, scene: Scene, report: int, true: int | None) -> str:
        when = self.scenes.names.described(scene, list(self._reads[field]))
        return place(self.names, report, true, when)

    def _limits(self, name: str, report: int, scene: Scene) -> object:
        limits, field = self.outcomes[name], f"outcomes.{name}"
        if not callable(limits):
            return limits
        return self.scenes.call(field, limits, self._at(field, scene, report, None))

    def _formula(self, field: str, report: int, scene: Scene, true: int | None = None) -> Formula:
        known = self._known(field, list(self.definitions), report, true, scene)
        return trace(self._given[field], field, known, self._place(field, scene, report, true))

    def _defined(self, name: str, report: int, scene: Scene) -> Formula:
        field = f"definitions.{name}"
        where = self._place(field, scene, report, None)
        formulas = formulas_of(self._definition(name, report, None, scene), field, where)
        if len(formulas) != 1:
            raise InputError(f"model.{field}:{where} it gives {len(formulas)} numbers. Return one.")
        return formulas[0]

    def _definition(self, name: str, report: int, true: int | None, scene: Scene) -> Any:
        field, names = f"definitions.{name}", list(self.definitions)
        known = self._known(field, names[: names.index(name)], report, true, scene)
        where = self._place(field, scene, report, true)
        return call_by_name(self._given[field], field, known, where)

    def _known(
        self, field: str, defined: list[str], report: int, true: int | None, scene: Scene
    ) -> dict[str, Any]:
        """Its arguments. A definition that it does not name need not make sense for a lie."""
        function = self._given[field]
        return {
            **{name: Traced(name) for name in self.outcomes},
            **self.scenes.known(field, function, self._at(field, scene, report, true)),
            **{n: self._definition(n, report, true, scene) for n in _needed(function, defined)},
        }


def _needed(function: Any, defined: Iterable[str]) -> list[str]:
    named = arguments_of(function)
    return [name for name in defined if takes_all(named) or as_identifier(name) in named]
