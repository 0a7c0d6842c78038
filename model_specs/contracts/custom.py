"""What `contract_model` makes: the user's functions as formulas."""

from collections.abc import Sequence, Sized
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from model_specs.chains.markov import Chain, check_names
from model_specs.contracts.compact import as_runs, from_runs, joined, separated
from model_specs.contracts.events import EventsTable
from model_specs.contracts.limited_lies import Limits, grid_of, with_limited_lies
from model_specs.contracts.spec import ContractSpec
from model_specs.contracts.statement import Events, Statement
from model_specs.formulas.evaluation import Formula, evaluate
from model_specs.repeats import ByPeriod
from model_specs.schema import Number, Table

MAX_OUTCOMES = 6

Utilities = Annotated[
    tuple[tuple[int, int, Formula], ...],
    BeforeValidator(separated),
    PlainSerializer(joined, when_used="json"),
]
Reports = Annotated[
    tuple[int, ...], BeforeValidator(from_runs), PlainSerializer(as_runs, when_used="json")
]


class Stage(Table):
    """The formulas of one statement."""

    outcomes: dict[str, tuple[tuple[Number, Number], ...]] = Field(
        min_length=1, max_length=MAX_OUTCOMES
    )
    utility: Utilities  # true type, report, formula
    payoff: tuple[Formula, ...]
    neighbours: tuple[tuple[int, int], ...]
    definitions: dict[str, tuple[Formula, ...]] = Field(default_factory=dict)  # by report
    # The lies that are left out, for an audit: true type, the reports that share a formula, and
    # that. They are not checked. Store format 1 has none.
    omitted: tuple[tuple[int, Reports, Formula], ...] | None = None

    def check(self, types: Sequence[str], when: str) -> dict[str, bool]:
        """Whether the utility and the payoff vary with the outcomes."""
        if len(self.payoff) != len(types):
            raise ValueError(f"payoff: give one for each of the {len(types)} types.")
        for name, limits in self.outcomes.items():
            if len(limits) != len(types) or not all(low <= high for low, high in limits):
                raise ValueError(
                    f"outcomes.{name}:{when and f'{when},'} give (lowest, highest) with lowest < "
                    "highest, or equal limits to fix it."
                )

        by_report = list(zip(*self.outcomes.values(), strict=True))
        alike = [by_report.index(limits) for limits in by_report]
        tried: dict[tuple[int, int], bool] = {}  # many reports share a formula and their limits

        def varies(field: str, formula: Formula, report: int, true: int | None = None) -> bool:
            if (key := (id(formula), alike[report])) not in tried:
                where = f"{field}:{place(types, report, true, when)}"
                tried[key] = self._try(formula, by_report[report], where)
            return tried[key]

        utility = [varies("utility", f, r, true) for true, r, f in self.utility if true == r]
        payoff = [varies("payoff", f, report) for report, f in enumerate(self.payoff)]
        return {"utility": any(utility), "payoff": any(payoff)}

    def _try(self, formula: Formula, limits: Limits, where: str) -> bool:
        """Check that it is finite on a grid of outcomes, and tell whether it varies there."""
        grid = dict(zip(self.outcomes, grid_of(limits), strict=True))
        with np.errstate(all="ignore"):
            values = np.atleast_1d(evaluate(formula, grid))
        if not np.isfinite(values).all():
            worst = int(np.isfinite(values).argmin())
            at = ", ".join(f"{name} = {column[worst]:g}" for name, column in grid.items())
            raise ValueError(
                f"{where} it is {values[worst]} at {at}. Narrow the bounds in `outcomes`, or make "
                "what must stay positive an outcome, such as consumption net of the cost of work."
            )
        return bool(values.max() > values.min())


class CustomContract(ContractSpec, Chain, Stage):
    """Its own formulas are those of the first statement."""

    kind: Literal["custom-contract"] = "custom-contract"
    types: Annotated[tuple[str, ...], AfterValidator(partial(check_names, fewest=1))]
    # Of every period, if they differ. With `happenings`, these and `transitions` are by statement.
    stages: ByPeriod[Stage] | None = None
    happenings: EventsTable | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        stages = self.stages or (self,)
        if self.happenings:
            self.happenings.check(len(self.types), self.horizon, self.stages, self.transitions)
        found = [
            stage.check(self.types, self._when(number))
            for number, stage in enumerate(stages)
            if not number or stage is not stages[number - 1]
        ]
        for field in () if self.happenings else ("utility", "payoff"):
            if not any(varies[field] for varies in found):
                raise ValueError(f"{field}: it does not depend on any outcome. Use one in it.")
        return self

    def _when(self, number: int) -> str:
        if self.happenings:
            return self.happenings.when(number)
        return f" in period {number}" if self.stages else ""

    def _by_period(self) -> dict[str, Sized]:
        fields, by_statement = super()._by_period(), ("stages", "transition")
        return {k: own for k, own in fields.items() if not (self.happenings and k in by_statement)}

    @property
    def public_names(self) -> tuple[str, ...]:
        return self.happenings.public if self.happenings else ()

    def events(self) -> Events:
        return self.happenings.events() if self.happenings else super().events()

    def _shown(self) -> dict[str, object]:
        names, shown = self.types, super()._shown()
        del shown["neighbours"], shown["omitted"]  # the solution depends on neither
        what = "cases" if shown.pop("happenings") else "periods"
        shown["stages"] = self.stages and f"{len(self.stages)} {what}, of which this is the first"
        first = {key: shown.get(key) for key in ("types", "transition", "transitions", "beta")}
        shown = first | (self.happenings.shown() if self.happenings else {}) | shown
        return shown | {
            "outcomes": {
                name: limits[0] if len(set(limits)) == 1 else dict(zip(names, limits, strict=True))
                for name, limits in self.outcomes.items()
            },
            "utility": {f"{names[i]} reports {names[r]}": f for i, r, f in self.utility},
            "payoff": dict(zip(names, self.payoff, strict=True)),
        }

    def statement(self, period: int = 0) -> Statement:
        stage = self.stages[period] if self.stages else self
        stated = Statement(
            chain=self.chain(period),
            outcomes=tuple(stage.outcomes),
            outcome_bounds=np.array(list(stage.outcomes.values())).transpose(1, 0, 2),
            utility={(true, report): formula for true, report, formula in stage.utility},
            payoff=stage.payoff,
            neighbours=frozenset(stage.neighbours),
            definitions=stage.definitions,
        )
        return with_limited_lies(stated)


def place(names: Sequence[str], report: int, true: int | None, when: str) -> str:
    """For a message."""
    if len(names) == 1:
        return when and f"{when},"
    who = "" if true is None else f"true type {names[true]!r} and "
    return f" for {who}report {names[report]!r}{when},"
