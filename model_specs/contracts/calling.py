"""Calls a user's functions for each type, report and period, and keeps them as formulas."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from model_specs.contracts.custom import place
from model_specs.errors import InputError, InputNotice
from model_specs.formulas.evaluation import Formula
from model_specs.formulas.stand_ins import Traced
from model_specs.formulas.tracing import as_identifier, call_by_name, formulas_of, trace

LIES = ("all", "downward", "none")
# Arguments of the functions, and what `policy` and `simulate` put beside the outcomes.
RESERVED = {"true", "report", "type", "previous", "promise", "slack", "payoff", "value", "step"}
RESERVED |= {"path", "state"}


def _arguments(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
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
        given = {
            **{
                field: getattr(self, field) for field in ("utility", "payoff", "lies", "neighbours")
            },
            **{f"outcomes.{name}": limits for name, limits in self.outcomes.items()},
            **{f"definitions.{name}": function for name, function in self.definitions.items()},
        }
        if not periods or "period" in self.outcomes:
            return [self._stage(None)]
        for field, function in given.items():
            if "period" in _arguments(function) and not takes_period(function):
                message = "its argument period keeps its default. To get the period, remove that."
                warnings.warn(f"model.{field}: {message}", InputNotice, stacklevel=4)
        varies = any(map(takes_period, given.values()))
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

    def _stage(self, period: int | None) -> dict[str, Any]:
        kinds = range(len(self.names))
        pairs = [
            (i, r) for i in kinds for r in kinds if i == r or self._holds("lies", i, r, period)
        ]
        near = [
            (i, r)
            for i, r in pairs
            if (self._holds("neighbours", i, r, period) if self.neighbours else abs(i - r) == 1)
        ]
        return {
            "outcomes": {
                n: tuple(self._limits(n, r, period) for r in kinds) for n in self.outcomes
            },
            "utility": tuple((i, r, self._formula("utility", r, i, period)) for i, r in pairs),
            "payoff": tuple(self._formula("payoff", r, None, period) for r in kinds),
            "neighbours": tuple(near),
            "definitions": {
                name: tuple(self._defined(name, r, period) for r in kinds)
                for name in self.definitions
            },
            "omitted": self._omitted(set(pairs), period),
        }

    def _omitted(
        self, considered: set[tuple[int, int]], period: int | None
    ) -> list[tuple[int, list[int], Formula]]:
        """The utility need not make sense for these lies. One at which it fails is impossible."""
        named, kinds = _arguments(self.utility), range(len(self.names))
        same_for_all = not self.definitions and not ("report" in named or _takes_all(named))
        found = []
        with warnings.catch_warnings(action="ignore"):
            for true in kinds:
                reports = [report for report in kinds if (true, report) not in considered]
                for group in [reports] if same_for_all and reports else [[r] for r in reports]:
                    with suppress(InputError):
                        found.append(
                            (true, group, self._formula("utility", group[0], true, period))
                        )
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

    def _formula(self, field: str, report: int, true: int | None, period: int | None) -> Formula:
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
        named = _arguments(function)
        needed = [name for name in defined if _takes_all(named) or as_identifier(name) in named]
        return {
            **{name: Traced(name) for name in self.outcomes},
            "report": self.values[report],
            "true": self.values[report if true is None else true],
            **_period_for(function, period),
            **{name: self._definition(name, report, true, period) for name in needed},
        }


def _period_for(function: Any, period: int | None) -> dict[str, int]:
    return {"period": period} if period is not None and takes_period(function) else {}


def call_in(period: int | None, function: Any, field: str, known: Mapping[str, Any]) -> Any:
    where = "" if period is None else f" in period {period},"
    return call_by_name(function, field, {**known, **_period_for(function, period)}, where)
