"""A model of many types and periods is traced, and stored, without repeating itself."""

import json
from collections import Counter

import numpy as np
import pytest

from model_specs import InputError, contract_model, load_model
from model_specs.calibrations.makers import maker_of
from model_specs.catalog.loading import model_from_table
from model_specs.contracts.compact import as_runs, from_runs

COUNT, HORIZON = 12, 30
CHAIN = np.full((COUNT, COUNT), 1 / COUNT)


def life(**changes):
    terms = {
        "types": np.arange(1.0, COUNT + 1),
        "transition": lambda period: CHAIN if period else np.eye(COUNT),
        "outcomes": {"c": (1, 50), "y": lambda period: (0, 20 * (period < 20))},
        "utility": lambda c, y, true: np.log(c) - (y / true) ** 2,
        "payoff": lambda c, y: y - c,
        "lies": "downward",
    }
    return contract_model(**terms | changes, beta=0.9, horizon=HORIZON)


def test_a_function_is_not_called_again_for_an_argument_that_it_does_not_take():
    calls = Counter()

    def utility(c, y, true):
        calls["utility"] += 1
        return np.log(c) - y / true

    def payoff(c, y, period):
        calls["payoff"] += 1
        return y - c - period

    def lies(true, report):
        calls["lies"] += 1
        return True

    life(utility=utility, payoff=payoff, lies=lies)
    assert calls == {"utility": COUNT, "payoff": HORIZON, "lies": COUNT * (COUNT - 1)}


def test_arguments_reach_the_utility_through_definitions():
    definitions = {
        "bonus": lambda report, period: report * period,
        "pay": lambda c, bonus: c + bonus,
    }
    through = life(definitions=definitions, utility=lambda pay: np.log(pay))
    direct = life(utility=lambda c, report, period: np.log(c + report * period))
    for one, other in zip(through.stages, direct.stages, strict=True):
        assert (one.utility, one.omitted) == (other.utility, other.omitted)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"utility": lambda c, y, true, period: np.log(c) - (y / true) ** 2 / (1 + period // 7)},
        {"lies": lambda true, report, period: (true + report + period // 9) % 3},
    ],
)
def test_the_short_and_the_long_form_give_the_same_model(changes):
    model = life(**changes)
    short, long = model.model_dump_json(), json.dumps(model.model_dump())
    assert len(short) < len(long) / 10
    for text in (short, long):
        stored = model_from_table(json.loads(text))
        assert stored == model and stored.model_dump_json() == short
        assert len(stored.stages) == len(stored.transitions) == HORIZON


def test_a_mistake_in_a_late_period_is_placed():
    with pytest.raises(InputError, match=r"report '1\.0' in period 25, it is -inf at c = 0"):
        life(outcomes={"c": lambda period: (int(period != 25), 50), "y": (0, 1)})
    with pytest.raises(InputError, match=r"model\.transitions\[25\]: row '1\.0' sums to 2"):
        life(transition=lambda period: CHAIN * (1 + (period == 25)))


@pytest.mark.parametrize("period", [8, 9])
def test_a_calibration_varies_one_of_two_equal_periods(period):
    with maker_of(load_model("disability")) as maker:
        chains = maker.model({f"transitions[{period}][1]": [0.5, 0.5]}).transitions
    assert (chains[period][1], chains[17 - period][1]) == ((0.5, 0.5), (0, 1))


def test_runs_of_reports():
    assert as_runs([0, 1, 2, 3, 5, 7, 8]) == "0-3,5,7-8"
    assert from_runs("0-3,5,7-8") == [0, 1, 2, 3, 5, 7, 8]
