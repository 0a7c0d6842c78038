"""What every model has in common: it is checked when made, and can be written as plain data."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from model_specs.display import as_html, as_text
from model_specs.errors import InputError, explain
from model_specs.files.text import digest_of


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(_plain)]
AnyCase = BeforeValidator(lower_case)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Source(Table):
    """The Python file that defined a model."""

    path: str
    sha256: str

    def check(self) -> None:
        """A store holds the whole model, so a file that is gone does no harm. A changed one may."""
        if digest_of(self.path) not in (None, self.sha256):
            raise InputError(
                f"model: {self.path} has changed since this run began. Restore it to "
                "resume, or start a new run."
            )


class ModelSpec(Table):
    """A validated, immutable model description. Each has `types`: the names of its shocks."""

    headings: ClassVar[tuple[str, str]] = ("Previous type", "Estimate")  # of a result's table

    # The file's [solver] table. It rides along with the model, but is no part of it.
    solver: dict[str, Any] = Field(default_factory=dict, exclude=True, repr=False)
    source: Source | None = Field(default=None, repr=False)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise explain(error, type(self), "model") from None

    # Keeps pydantic from calling the method above when it validates, and so wrapping its error.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def default_settings(self) -> dict[str, Any]:
        """Where the family's defaults suit this model badly."""
        return {}

    @property
    def type_names(self) -> tuple[str, ...]:
        return tuple(getattr(self, "types"))  # noqa: B009 (a field of some, a property of others)

    @property
    def public_names(self) -> tuple[str, ...]:
        """Of the public states by which its results are given, beside the types."""
        return ()

    def _shown(self) -> dict[str, object]:
        """The fields for a reader. A kind of model may put its own in plainer terms."""
        hidden = ["kind", "solver", "source"]
        if len(self.type_names) == 1:  # there is no shock
            hidden += ["types", "transition"]
        fields = {"types": None, **dict(self)}
        shown = {name: value for name, value in fields.items() if name not in hidden}
        return {**shown, "solver": self.solver, "source": self.source and self.source.path}

    @property
    def _title(self) -> str:
        return f"Model of kind {dict(self).get('kind', type(self).__name__)}"

    def __repr__(self) -> str:
        return as_text(self._title, self._shown())

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(self._title, self._shown())

    def large_arrays(self) -> dict[str, np.ndarray]:
        """Fields that are left out of the plain data. A store holds them once, as arrays."""
        return {}
