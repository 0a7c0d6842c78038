"""A model in the solver's units, against the model as it was stated."""

import numpy as np
import pytest

from model_specs import cara, contract_model, crra, load_model
from model_specs.errors import Infeasible
from model_specs.formulas.evaluation import evaluate as stated_value
from tasks.contracts.model.flows import evaluate
from tasks.contracts.model.scaled import scaled_model


def model(utility, **changes):
    terms = {
        "types": [0.7, 1.0, 1.3],
        "transition": [[0.8, 0.2, 0], [0.2, 0.6, 0.2], [0, 0.3, 0.7]],
        "outcomes": {"c": (0.7, 3), "y": lambda period: (0, int(period < 2))},
        "payoff": lambda c, y, period: (1 + period) * np.sqrt(y + 0.1) - c,
        "horizon": 3,
    }
    return contract_model(**terms | changes, utility=utility, beta=0.9)


UTILITIES = {
    "skills": lambda c, y, true, period: np.log(c) - (y / (true + period)) ** 3,
    "incomes": lambda c, y, true, report: crra(c + true - report, 3.3) - y**2,
    "cara": lambda c, y, true: cara(c + true, true) - np.expm1(y),
    "powers by type": lambda c, y, true: crra(c, true) - y ** (1 + true),
    "zero for one type": lambda c, y, true: np.log(c + (true - 1) * y / 2) - (true - 1) * y**2,
    "not separable": lambda c, y, true: c**0.4 * (2 - y / true) ** 0.6 + np.tanh(c * y),
    "variable exponent": lambda c, y, true: true * c**y - 2**-c,
}


@pytest.mark.parametrize("name", UTILITIES)
def test_the_tape_has_the_stated_values_and_their_derivatives(name):
    spec = model(UTILITIES[name])
    scaled = scaled_model(spec.contract())
    units, (low, high) = scaled.units, scaled.limits.transpose(2, 0, 1)
    controls = low + np.random.default_rng(0).uniform(0.2, 0.8, low.shape) * (high - low)
    flows = evaluate(scaled.tape, controls)
    outcomes = evaluate(scaled.outcome_tape, units.control_origins + units.controls * controls)
    for row, (period, report) in enumerate(np.ndindex(3, 3)):
        own, at = spec.statement(period), dict(zip("cy", outcomes[row, :, 0], strict=True))
        utility = [stated_value(own.utility[true, report], at) for true in range(3)]
        assert units.utility_origin + units.utility * flows[row, :3, 0] == pytest.approx(utility)
        payoff = units.payoff_origin + units.payoff * flows[row, 3, 0]
        assert payoff == pytest.approx(stated_value(own.payoff[report], at))
    for i, step in enumerate(1e-6 * np.eye(2)):
        slopes = (
            evaluate(scaled.tape, controls + step) - evaluate(scaled.tape, controls - step)
        ) / 2e-6
        assert flows[..., [1 + i, 3 + i, 5 + i]] == pytest.approx(slopes[..., :3], 1e-5, 1e-7)


@pytest.mark.parametrize(
    ("utility", "ends"),
    [
        (lambda c: 3 * np.log(c / 2), np.log([0.5, 2])),
        (lambda c: (c / 2) ** 0.5, [1, 2]),
        (lambda c: (2 * c + 2) ** 0.5, [2, 10**0.5]),
        (lambda c: cara(c + 1, 0.5), np.exp([-2, -0.5])),
        (lambda c: (c - 1) / c, [0.25, 1]),
        (lambda c: np.exp(np.log(c) / 2), [1, 2]),
        (lambda c: -((5 - c) ** 2), [1, 16]),
        (lambda c: -((c - 5) ** 2), [1, 4]),
        (lambda c: np.log(c**2), [1, 4]),
        (lambda c: -(2**-c), [1, 4]),
        (lambda c: np.log(c) + c, [1, 4]),
    ],
)
def test_the_choice_of_controls_is_the_one_that_stores_were_written_in(utility, ends):
    spec = model(utility, outcomes={"c": (1, 4)}, payoff=lambda c: -c)
    assert spec.contract().control_bounds[0, 0] == pytest.approx(ends)


def test_ids_tell_what_is_stated_alike():
    scaled = scaled_model(model(UTILITIES["skills"], lies="downward").contract())
    assert (scaled.allowed == np.triu(np.ones((3, 3)))).all()
    assert (scaled.is_near == np.eye(3, k=1)).all()
    assert (scaled.utility_ids == np.where(scaled.allowed, scaled.taste_ids[:, None], -1)).all()
    # Nobody works in the last period, so its three types have one utility.
    assert len(np.unique(scaled.taste_ids)) == 7 and len(np.unique(scaled.payoff_ids)) == 3
    assert (scaled.limit_ids == scaled.limit_ids[0, 0]).all(axis=1).tolist() == [True, True, False]
    assert np.argwhere(scaled.is_fixed).tolist() == [[6, 1], [7, 1], [8, 1]]
    assert scaled_model(load_model("fernandes-phelan").contract()).taste_ids[0, 1] == -1


@pytest.mark.parametrize(
    "make",
    [
        lambda: load_model("disability"),
        lambda: load_model("farhi-werning"),
        lambda: model(UTILITIES["incomes"]),
        lambda: model(
            UTILITIES["incomes"], lies="downward", outcomes={"c": (1e-3, 1e5), "y": (0, 1)}
        ),
    ],
)
def test_no_lie_pays_under_a_pooling_menu(make):
    scaled = scaled_model(make().contract(), lotteries=False)
    fewest = min(map(len, scaled.pooling))
    assert fewest >= 3
    for place in range(fewest):
        menu = np.concatenate([own[place] for own in scaled.pooling])
        assert (scaled.limits[..., 0] <= menu).all() and (menu <= scaled.limits[..., 1]).all()
        utility = evaluate(scaled.tape, menu)[:, :-1, 0].reshape(scaled.allowed.shape)
        gains = utility - utility.diagonal(axis1=1, axis2=2)[:, None]
        assert gains[scaled.allowed].max() <= 1e-11


def test_a_period_in_which_some_lie_must_pay_is_named():
    limits = {"c": lambda period: (0.7, 0.8 if period == 1 else 3), "y": (0, 0)}
    with pytest.raises(Infeasible, match="for one period in period 1"):
        scaled_model(model(UTILITIES["incomes"], outcomes=limits).contract(), lotteries=False)
