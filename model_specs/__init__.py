"""The economics: what a model is, and the built-in ones."""

from model_specs.custom import contract_model
from model_specs.equilibria import equilibrium
from model_specs.errors import InputError, InputNotice
from model_specs.hidden_endowment import HeterogeneousAgents, HiddenEndowment
from model_specs.loading import load_model
from model_specs.mixtures import Mixture, tauchen
from model_specs.programs import dynamic_program
from model_specs.utilities import cara, crra

__all__ = [
    "HeterogeneousAgents",
    "HiddenEndowment",
    "InputError",
    "InputNotice",
    "Mixture",
    "cara",
    "contract_model",
    "crra",
    "dynamic_program",
    "equilibrium",
    "load_model",
    "tauchen",
]
