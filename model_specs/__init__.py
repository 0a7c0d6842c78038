"""The economics: what a model is, and the built-in ones."""

from model_specs.errors import InputError
from model_specs.hidden_endowment import HiddenEndowment
from model_specs.loading import load_model

__all__ = ["HiddenEndowment", "InputError", "load_model"]
