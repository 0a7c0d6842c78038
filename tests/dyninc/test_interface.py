"""`import dyninc` gives the whole interface, and `help()` is enough to use it."""

import doctest
import inspect
import re
import warnings
from importlib.util import find_spec

import pytest

import dyninc
import model_specs
import pipeline
from dyninc.packages import PACKAGES
from model_specs.contracts.custom import CustomContract
from model_specs.schema import ModelSpec
from pipeline.families import choice
from pipeline.families.keywords import SettingKeywords
from tasks import estimators
from tasks.settings import Settings
from tests import helpers

# What commit 3978731 exported.
FIRST_RELEASE = {
    model_specs: "HeterogeneousAgents HiddenEndowment InputError InputNotice Mixture cara "
    "contract_model crra dynamic_program equilibrium load_model tauchen",
    pipeline: "InputError RunError feasible_set load resume solve",
    estimators: "ActiveLearner ActiveSubspace ActiveSubspaceRegressor GPRegressor Radial",
}
CONTRACT = {
    "types": {"L": 0.1, "H": 0.35},
    "outcomes": {"c": (0, 1)},
    "utility": lambda c, true, report: (c + true - report) ** 0.5,
    "payoff": lambda c, report: report - c,
    "lies": "downward",
    "beta": 0.9,
}
CHAIN = ((0.9, 0.1), (0.2, 0.8))


def documented(name):
    """A public object and then, if it is a class, the members that are ours and meant for users."""
    public = getattr(dyninc, name)
    found = {name: public}
    if inspect.isclass(public) and not issubclass(public, ModelSpec):
        for key, member in inspect.getmembers(public):
            function = member.fget if isinstance(member, property) else member
            is_ours = (getattr(function, "__module__", None) or "").startswith(PACKAGES)
            if inspect.isroutine(function) and is_ours and not key.startswith("_"):
                found[f"{name}.{key}"] = function
    return found


def is_deep(name):
    return getattr(dyninc, name).__module__ == "tasks.estimators.deep"


def marked_if_it_solves(name):
    text = "".join(item.__doc__ or "" for item in documented(name).values())
    solves = re.search(r"dyninc\.(solve|sweep|feasible_set)\(", text)
    return pytest.param(name, marks=[pytest.mark.slow] if solves or is_deep(name) else [])


@pytest.mark.parametrize("home", FIRST_RELEASE, ids=lambda home: home.__name__)
def test_one_import_gives_all_that_is_or_was_exported(home):
    assert set(FIRST_RELEASE[home].split()) <= set(home.__all__) <= set(dyninc.__all__)
    for name in home.__all__:
        assert getattr(dyninc, name) is getattr(home, name)
        assert name in dir(dyninc)


def test_a_misspelt_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="'dyninc' has no attribute 'solv'"):
        _ = dyninc.solv


def test_the_command_prints_the_version():
    assert re.fullmatch(r"\d+\.\d+\.\d+", dyninc.__version__)
    assert helpers.dyninc("--version").stdout == f"dyninc {dyninc.__version__}\n"


@pytest.mark.parametrize("name", dyninc.__all__)
def test_help_explains_each_argument(name):
    missing = []
    for label, item in documented(name).items():
        text = inspect.cleandoc(item.__doc__ or "")
        if not text:
            missing.append(label)
        if inspect.isclass(item) and issubclass(item, dyninc.Solution | Exception):
            continue  # users do not make these
        headings = re.findall(r"(?m)^(\S.*)\n {4}", text.partition("Parameters\n---")[2])
        named = {"self", *re.findall(r"\w+", " ".join(headings))}
        missing += [f"{label}({p})" for p in inspect.signature(item).parameters if p not in named]
    assert not missing


@pytest.mark.parametrize("name", [marked_if_it_solves(name) for name in dyninc.__all__])
def test_help_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if is_deep(name):
        helpers.require(find_spec("torch"), "PyTorch")
    assert ">>>" in (getattr(dyninc, name).__doc__ or "")
    # The examples of a class's methods go on from that of the class.
    texts = [inspect.cleandoc(item.__doc__ or "") for item in documented(name).values()]
    examples = doctest.DocTestParser().get_doctest("\n\n".join(texts), {}, name, None, None)
    with warnings.catch_warnings():
        assert not doctest.DocTestRunner().run(examples).failed


def test_the_example_of_the_package_runs():
    result = doctest.testmod(dyninc)
    assert result.attempted and not result.failed


def test_every_setting_is_a_keyword_that_an_editor_knows():
    def fields(settings):
        return set(settings.model_fields).union(*map(fields, settings.__subclasses__()))

    assert issubclass(choice.ContractSettings, Settings)  # that module imports every family's
    assert set(SettingKeywords.__annotations__) == fields(Settings) - {"seed"}


def test_contract_model_takes_every_field_of_its_model():
    """But for those that it makes from the functions."""
    assert set(CustomContract.model_fields) - {
        "stages",
        "transitions",
        "omitted",
        "happenings",
    } <= set(inspect.signature(dyninc.contract_model).parameters)
    terms = {
        "reservation_utility": 2.0,
        "principal_discount": 0.8,
        "horizon": 3,
        "order": 1,
        "solver": {"seed": 4},
        "transition": CHAIN,
    }
    model = dyninc.contract_model(**CONTRACT, **terms)
    assert {key: getattr(model, key) for key in terms} == terms


@pytest.mark.parametrize("key", ["transition", "mixture"])
def test_contract_model_takes_a_mixture(key):
    model = dyninc.contract_model(**CONTRACT, **{key: dyninc.Mixture.exact(CHAIN)})
    assert (model.transition, model.mixture.densities) == (None, CHAIN)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"transition": CHAIN, "horizn": 2}, "model.horizn: unknown key. Did you mean 'horizon'"),
        ({}, "model.transition: missing"),
        ({"transition": CHAIN, "solver": 3}, "model.solver: should be a valid dictionary"),
        (dict.fromkeys(("transition", "mixture"), dyninc.Mixture.exact(CHAIN)), "only one"),
    ],
)
def test_contract_model_names_a_wrong_keyword(keywords, message):
    with pytest.raises(dyninc.InputError, match=message):
        dyninc.contract_model(**CONTRACT, **keywords)
