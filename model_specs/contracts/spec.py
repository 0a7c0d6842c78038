"""What every contract model has, and what the solver needs to know about one.

Each period the agent privately learns his type, which follows a Markov chain, and reports
one. The principal answers a report with outcomes and a vector of promised utilities.
"""

from __future__ import annotations

from abc import abstractmethod

from pydantic import Field

from model_specs.contracts.statement import Contract, Statement, Terms
from model_specs.schema import ModelSpec, Number

MAX_HORIZON = 500


class ContractSpec(ModelSpec):
    """The options of every contract model."""

    beta: Number = Field(gt=0, lt=1)
    principal_discount: Number | None = Field(default=None, gt=0, lt=1)
    reservation_utility: Number | None = None
    horizon: int | None = Field(default=None, strict=True, ge=1, le=MAX_HORIZON)

    @abstractmethod
    def statement(self) -> Statement:
        """The model's economics."""

    def contract(self) -> Contract:
        from model_specs.contracts.reformulation import reformulate

        discount = self.principal_discount or self.beta
        terms = Terms(self.type_names, self.beta, discount, self.reservation_utility, self.horizon)
        return reformulate(terms, self.statement())
