"""The kind `random-walk-skills`, against the same model from plain functions."""

import numpy as np
import pytest

from model_specs import InputError, contract_model, load_model
from model_specs.catalog.loading import model_from_table
from model_specs.contracts.omitted import omitted_lies
from tests.helpers import builtin


def test_the_built_in_is_the_model_of_farhi_and_werning():
    moves, chain = np.arange(-3, 4), np.zeros((61, 61))
    odds = np.exp(-((moves * 0.1) ** 2) / (2 * 0.0095))
    for i in range(61):
        np.add.at(chain[i], np.clip(i + moves, 0, 60), odds / odds.sum())
    plain = contract_model(
        types={f"s{i}": float(s) for i, s in enumerate(50 * np.exp(0.1 * np.arange(-30, 31)))},
        transition=lambda period: chain if period else chain[[30] * 61],
        outcomes={"consumption": (1, 5000), "output": lambda period: (0, 20000 * (period < 40))},
        utility=lambda consumption, output, true: np.log(consumption) - (output / true) ** 3 / 3,
        payoff=lambda consumption, output: output - consumption,
        lies=lambda true, report: round(np.log(true / report) / 0.1) == 1,
        beta=0.95,
        horizon=60,
        reservation_utility=np.log(50 * np.exp(-0.3)) * (1 - 0.95**60) / (1 - 0.95),
    )
    ours, theirs = load_model("farhi-werning").contract(), plain.contract()
    assert ours.convex and ours.terms == theirs.terms
    for one, other in zip(ours.statements, theirs.statements, strict=True):
        np.testing.assert_equal(vars(one), vars(other))


@pytest.mark.parametrize(
    ("lies", "reports"),
    [("next-lower", {2, 3}), ("Downward", {0, 1, 2, 3}), ("all", {0, 1, 2, 3, 4}), ("none", {3})],
)
def test_lies_that_are_not_open_are_kept_for_an_audit(lies, reports):
    model = builtin("farhi-werning", reach=2, lies=lies)
    assert {report for true, report in model.statement().utility if true == 3} == reports
    assert {report for true, report in omitted_lies(model, 0) if true == 3} == {*range(5)} - reports


def test_an_age_profile_scales_the_skills_and_may_stop_work():
    terms = {"reach": 1, "horizon": 3, "working_years": 3}
    aging = builtin("farhi-werning", age_profile=[1, 2, 0], **terms)
    richer = builtin("farhi-werning", wage=100, **terms)
    assert aging.statement(1).utility == richer.statement(1).utility
    assert not aging.statement(2).outcome_bounds[:, 1].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"working_years": 61}, "model.working_years: give at most the horizon, 60"),
        ({"working_years": 0}, "model.working_years: should be greater than or equal to 1"),
        ({"variance": 0}, "model.variance: should be greater than 0"),
        ({"reach": 50}, "model.reach: should be less than or equal to 49"),
        ({"reach": 2.5}, "model.reach: should be a valid integer"),
        ({"step": 10}, "model.step: .* Lower one of them"),
        ({"wage": 1e-200}, "model.wage: .* Rescale"),
        ({"lies": "next"}, "model.lies: should be 'next-lower', 'downward'"),
        ({"output": [5, 1]}, r"model.output: give \[lowest, highest\]"),
        ({"consumption": [0, 5]}, "model.consumption: .* Raise the lower limit"),
        ({"age_profile": [1, 1]}, "model.age_profile: .* Give one for each period"),
        ({"varience": 0.01}, "Did you mean 'variance'"),
    ],
)
def test_mistakes_are_explained(changes, message):
    with pytest.raises(InputError, match=message):
        builtin("farhi-werning", **changes)


def test_it_needs_a_horizon():
    with pytest.raises(InputError, match=r"model\.horizon: missing"):
        model_from_table(load_model("farhi-werning").model_dump(exclude={"horizon"}))
