"""Calls a user's functions for each type, report and period, and keeps them as formulas."""

import inspect
import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from model_specs.contracts.custom import place
from model_specs.errors import InputError, InputNotice
from model_specs.formulas.evaluation import Formula
from model_specs.formulas.stand_ins import Traced
from model_specs.formulas.tracing import (
    as_identifier,
    call_by_name,
    formulas_of,
    signature_of,
    trace,
)

LIES = ("all", "downward", "none")
# Arguments of the functions, and what `policy` and `simulate` put beside the outcomes.
RESERVED = {"true", "report", "type", "previous", "promise", "slack", "payoff", "value", "step"}
RESERVED |= {"path", "state"}

Pair = tuple[int, int]  # true type and report


def _arguments(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return signature_of(function).parameters
    except (TypeError, ValueError):
        return {}


def _takes_all(arguments: Mapping[str, inspect.Parameter]) -> bool:
    return any(own.kind is own.VAR_KEYWORD for own in arguments.values())


def takes_period(function: Any) -> bool:
    """An argument of that name with a default is the user's own, such as a period's length."""
    argument = _arguments(function).get("period")
    return argument is not None and argument.default is argument.empty


@dataclass(frozen=True)
class Functions:
    names: Sequence[str]
    values: Sequence[Any]
    outcomes: Mapping[str, Any]
    utility: Any
    payoff: Any
    lies: Any
    neighbours: Any
    definitions: Mapping[str, Any]

    def __post_init__(self) -> None:
        examples = {"outcomes": '{"consumption": (0, 1)}', "definitions": '{"tax": function}'}
        for field, example in examples.items():
            named = getattr(self, field)
            if not isinstance(named, Mapping) or not all(
                isinstance(name, str) and name.isidentifier() for name in named
            ):
                what = "bounds" if field == "outcomes" else "functions"
                raise InputError(f"model.{field}: give names with {what}, as in {example}.")
            others = {*self.outcomes, "period"} if field == "definitions" else set()
            if taken := (RESERVED | others) & set(named):
                raise InputError(
                    f"model.{field}: the name {min(taken)!r} has another meaning. Rename it."
                )

    def stages(self, periods: range) -> list[dict[str, Any]]:
        """The fields of a `Stage` for each period, or of one for all if no function takes it."""
        if not periods or "period" in self.outcomes:
            return [self._stage(None)]
        for field, function in self._given.items():
            if "period" in _arguments(function) and not takes_period(function):
                message = "its argument period keeps its default. To get the period, remove that."
                warnings.warn(f"model.{field}: {message}", InputNotice, stacklevel=4)
        varies = any(map(takes_period, self._given.values()))
        return [self._stage(period) for period in periods] if varies else [self._stage(None)]

    def outside_option(self, given: Any, periods: range) -> Any:
        """By period and type, if it is a function; by type, if it is a dict."""
        if isinstance(given, Mapping):
            if set(given) != set(self.names):
                raise InputError(f"model.outside_option: give one for each of {list(self.names)}.")
            return [given[name] for name in self.names]
        if not callable(given):
            return given
        return [
            [call_in(period, given, "outside_option", {"true": value}) for value in self.values]
            for period in (periods if periods and takes_period(given) else [None])
        ]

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
        """By field: which of true, report and period it takes, itself or through definitions."""
        reads: dict[str, set[str]] = {}
        for field in [*(f"definitions.{name}" for name in self.definitions), *self._given]:
            named = _arguments(function := self._given[field])
            own = {name for name in ("true", "report") if name in named or _takes_all(named)}
            reads[field] = own.union(
                {"period"} if takes_period(function) else (),
                *(reads.get(f"definitions.{n}", ()) for n in _needed(function, self.definitions)),
            )
        return reads

    @cached_property
    def _results(self) -> dict[object, Any]:
        return {}

    def _once(self, make: Callable[..., Any], period: int | None, *fields: str) -> Any:
        """What `make` gives in this period, or gave before if none of these fields takes that."""
        varies = any("period" in self._reads[field] for field in fields)
        key = fields, period if varies else None
        if key not in self._results:
            self._results[key] = make(period)
        return self._results[key]

    def _stage(self, period: int | None) -> dict[str, Any]:
        pairs = self._once(self._pairs, period, "lies")
        near = self._once(partial(self._near, pairs), period, "lies", "neighbours")

        def by_report(field: str, make: Callable[..., Any], name: str) -> Any:
            def row(period: int | None) -> tuple[Any, ...]:
                if self._reads[field] & {"true", "report"}:
                    return tuple(make(name, r, period) for r in range(len(self.names)))
                return (make(name, 0, period),) * len(self.names)

            return self._once(row, period, field)

        return {
            "outcomes": {n: by_report(f"outcomes.{n}", self._limits, n) for n in self.outcomes},
            "utility": self._once(partial(self._utility, pairs), period, "utility", "lies"),
            "payoff": by_report("payoff", self._formula, "payoff"),
            "neighbours": near,
            "definitions": {
                n: by_report(f"definitions.{n}", self._defined, n) for n in self.definitions
            },
            "omitted": self._once(partial(self._omitted, pairs), period, "lies", "utility"),
        }

    def _pairs(self, period: int | None) -> list[Pair]:
        every = itertools.product(range(len(self.names)), repeat=2)
        return [(i, r) for i, r in every if i == r or self._holds("lies", i, r, period)]

    def _near(self, pairs: list[Pair], period: int | None) -> tuple[Pair, ...]:
        if not self.neighbours:
            return tuple((i, r) for i, r in pairs if abs(i - r) == 1)
        return tuple((i, r) for i, r in pairs if self._holds("neighbours", i, r, period))

    def _utility(self, pairs: list[Pair], period: int | None) -> tuple[Any, ...]:
        if "report" in self._reads["utility"]:
            return tuple((i, r, self._formula("utility", r, period, i)) for i, r in pairs)
        formulas: dict[int, Formula] = {}
        for true, report in pairs:
            if true not in formulas:
                formulas[true] = self._formula("utility", report, period, true)
        return tuple((true, report, formulas[true]) for true, report in pairs)

    def _omitted(
        self, pairs: list[Pair], period: int | None
    ) -> list[tuple[int, list[int], Formula]]:
        """The utility need not make sense for these lies. One at which it fails is impossible."""
        considered, kinds = set(pairs), range(len(self.names))
        same_for_all = "report" not in self._reads["utility"]
        found = []
        with warnings.catch_warnings(action="ignore"):
            for true in kinds:
                reports = [report for report in kinds if (true, report) not in considered]
                for group in [reports] if same_for_all and reports else [[r] for r in reports]:
                    with suppress(InputError):
                        formula = self._formula("utility", group[0], period, true)
                        found.append((true, group, formula))
        return found

    def _holds(self, field: str, true: int, report: int, period: int | None) -> bool:
        test = getattr(self, field)
        if isinstance(test, str) and test.lower() in LIES:
            return test.lower() == "all" or (test.lower() == "downward" and report < true)
        if not callable(test):
            raise InputError(
                f'model.{field}: give "all", "downward", "none", or a function of true and report.'
            )
        known = {"true": self.values[true], "report": self.values[report]}
        return bool(call_in(period, test, field, known))

    def _limits(self, name: str, report: int, period: int | None) -> object:
        limits = self.outcomes[name]
        if not callable(limits):
            return limits
        return call_in(period, limits, f"outcomes.{name}", {"report": self.values[report]})

    def _formula(
        self, field: str, report: int, period: int | None, true: int | None = None
    ) -> Formula:
        function, where = getattr(self, field), place(self.names, report, true, period)
        known = self._known(function, list(self.definitions), report, true, period)
        return trace(function, field, known, where)

    def _defined(self, name: str, report: int, period: int | None) -> Formula:
        field, where = f"definitions.{name}", place(self.names, report, None, period)
        formulas = formulas_of(self._definition(name, report, None, period), field, where)
        if len(formulas) != 1:
            raise InputError(f"model.{field}:{where} it gives {len(formulas)} numbers. Return one.")
        return formulas[0]

    def _definition(self, name: str, report: int, true: int | None, period: int | None) -> Any:
        function, names = self.definitions[name], list(self.definitions)
        known = self._known(function, names[: names.index(name)], report, true, period)
        where = place(self.names, report, true, period)
        return call_by_name(function, f"definitions.{name}", known, where)

    def _known(
        self, function: Any, defined: list[str], report: int, true: int | None, period: int | None
    ) -> dict[str, Any]:
        """Its arguments. A definition that it does not name need not make sense for a lie."""
        needed = _needed(function, defined)
        return {
            **{name: Traced(name) for name in self.outcomes},
            "report": self.values[report],
            "true": self.values[report if true is None else true],
            **_period_for(function, period),
            **{name: self._definition(name, report, true, period) for name in needed},
        }


def _needed(function: Any, defined: Iterable[str]) -> list[str]:
    named = _arguments(function)
    return [name for name in defined if _takes_all(named) or as_identifier(name) in named]


def _period_for(function: Any, period: int | None) -> dict[str, int]:
    return {"period": period} if period is not None and takes_period(function) else {}


def call_in(period: int | None, function: Any, field: str, known: Mapping[str, Any]) -> Any:
    where = "" if period is None else f" in period {period},"
    return call_by_name(function, field, {**known, **_period_for(function, period)}, where)
