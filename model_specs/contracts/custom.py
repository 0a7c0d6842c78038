"""What `contract_model` makes: the user's functions as formulas."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from model_specs.chains.markov import Chain
from model_specs.contracts.compact import as_runs, from_runs, joined, separated
from model_specs.contracts.spec import ContractSpec
from model_specs.contracts.statement import Statement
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
Limits = tuple[tuple[float, float], ...]  # of each outcome


class Stage(Table):
    """One period's formulas."""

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

    def check(self, types: Sequence[str], period: int | None) -> dict[str, bool]:
        """Whether the utility and the payoff vary with the outcomes."""
        if len(self.payoff) != len(types):
            raise ValueError(f"payoff: give one for each of the {len(types)} types.")
        for name, limits in self.outcomes.items():
            if len(limits) != len(types) or not all(low <= high for low, high in limits):
                when = "" if period is None else f" in period {period},"
                raise ValueError(
                    f"outcomes.{name}:{when} give (lowest, highest) with lowest < highest, or "
                    "equal limits to fix it."
                )

        by_report = list(zip(*self.outcomes.values(), strict=True))
        alike = [by_report.index(limits) for limits in by_report]
        tried: dict[tuple[int, int], bool] = {}  # many reports share a formula and their limits

        def varies(field: str, formula: Formula, report: int, true: int | None = None) -> bool:
            if (key := (id(formula), alike[report])) not in tried:
                advice = ", or rule that lie out" if true not in (None, report) else ""
                where = f"{field}:{place(types, report, true, period)}"
                tried[key] = self._try(formula, by_report[report], where, advice)
            return tried[key]

        utility = [varies("utility", f, report, true) for true, report, f in self.utility]
        payoff = [varies("payoff", f, report) for report, f in enumerate(self.payoff)]
        return {"utility": any(utility), "payoff": any(payoff)}

    def _try(self, formula: Formula, limits: Limits, where: str, advice: str) -> bool:
        """Check that it is finite on a grid of outcomes, and tell whether it varies there."""
        grid = dict(zip(self.outcomes, _grid(limits), strict=True))
        with np.errstate(all="ignore"):
            values = np.atleast_1d(evaluate(formula, grid))
        if not np.isfinite(values).all():
            worst = int(np.isfinite(values).argmin())
            at = ", ".join(f"{name} = {column[worst]:g}" for name, column in grid.items())
            raise ValueError(
                f"{where} it is {values[worst]} at {at}. Narrow the bounds in `outcomes`{advice}."
            )
        return bool(values.max() > values.min())


@lru_cache(maxsize=128)
def _grid(limits: Limits) -> np.ndarray:
    """(outcome, point)."""
    each = (0, 33, 9, 5, 3, 3, 3)[len(limits)]
    axes = [np.linspace(low, high, each) for low, high in limits]
    return np.reshape(np.meshgrid(*axes, indexing="ij"), (len(limits), -1))


class CustomContract(ContractSpec, Chain, Stage):
    """Its own formulas are those of the first period."""

    kind: Literal["custom-contract"] = "custom-contract"
    stages: ByPeriod[Stage] | None = None  # of every period, if they differ

    @model_validator(mode="after")
    def _check(self) -> Self:
        stages: dict[Any, Stage] = dict(enumerate(self.stages)) if self.stages else {None: self}
        found = [
            stage.check(self.types, period)
            for period, stage in stages.items()
            if not period or stage is not stages[period - 1]
        ]
        for field in ("utility", "payoff"):
            if not any(varies[field] for varies in found):
                raise ValueError(f"{field}: it does not depend on any outcome. Use one in it.")
        return self

    def _shown(self) -> dict[str, object]:
        names, shown = self.types, super()._shown()
        del shown["neighbours"], shown["omitted"]  # the solution depends on neither
        shown["stages"] = self.stages and f"{len(self.stages)} periods, of which this is the first"
        shown = {key: shown[key] for key in ("types", "transition", "transitions", "beta")} | shown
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
        return Statement(
            chain=self.chain(period),
            outcomes=tuple(stage.outcomes),
            outcome_bounds=np.array(list(stage.outcomes.values())).transpose(1, 0, 2),
            utility={(true, report): formula for true, report, formula in stage.utility},
            payoff=stage.payoff,
            neighbours=frozenset(stage.neighbours),
            definitions=stage.definitions,
        )


def place(names: Sequence[str], report: int, true: int | None, period: int | None) -> str:
    """For a message."""
    who = "" if true is None else f"true type {names[true]!r} and "
    return f" for {who}report {names[report]!r}{'' if period is None else f' in period {period}'},"
