"""The economics: what a model is, and the built-in ones."""

from model_specs.catalog.loading import load_model
from model_specs.chains.mixtures import Mixture, tauchen
from model_specs.contracts.from_functions import contract_model
from model_specs.contracts.hidden_endowment import HeterogeneousAgents, HiddenEndowment
from model_specs.errors import InputError, InputNotice
from model_specs.finite.program import finite_program
from model_specs.formulas.utilities import cara, crra
from model_specs.recursive.equilibria import equilibrium
from model_specs.recursive.programs import dynamic_program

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
    "finite_program",
    "load_model",
    "tauchen",
]
