"""What every model that can be written as a TOML file has in common."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from model_specs.contract import Contract
from model_specs.errors import explain

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]


class ModelSpec(BaseModel):
    """A validated, immutable model description."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    # The file's [solver] table. It rides along with the model, but is no part of it.
    solver: dict[str, Any] = Field(default_factory=dict, exclude=True, repr=False)

    if TYPE_CHECKING:
        types: tuple[str, ...]

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise explain(error, type(self), "model") from None

    # Keeps pydantic from calling the method above when it validates, and so wrapping its error.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def check_source(self) -> None:
        """Raise an InputError if the file that defined the model has changed since."""

    @abstractmethod
    def contract(self) -> Contract:
        """The model as formulas."""
