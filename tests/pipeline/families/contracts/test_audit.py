"""The audit against omitted lies, against brute force on what `policy` gives."""

import math
import shutil
import warnings

import numpy as np
import pytest

import dyninc
from model_specs import InputError, contract_model, load_model
from model_specs.catalog.loading import model_from_table
from model_specs.contracts.omitted import omitted_lies
from model_specs.formulas.evaluation import evaluate
from tests.helpers import ROOT, builtin, short_farhi_werning
from tests.pipeline.families.contracts.test_life_cycles import insurance
from tests.test_manual import follow

BETA, NAMES = 0.9, ["a", "b", "c"]
CHAIN = np.array([[0.7, 0.3, 0], [0.2, 0.6, 0.2], [0, 0.3, 0.7]])
MIXTURE = dyninc.Mixture([[0.9, 0.1], [0.5, 0.5], [0.1, 0.9]], [[0.6, 0.3, 0.1], [0.1, 0.3, 0.6]])
# Tastes by period and type, the chain, and the lies that are considered.
CASES = {
    "neighbours-suffice": (
        [[1, 1.3, 1.6]] * 3,
        [[0.3, 0.4, 0.3]] * 3,
        lambda i, r: abs(i - r) == 1,
    ),
    "one-way": ([[1, 1.3, 1.6]] * 3, CHAIN, lambda i, r: r < i),
    "reordered-late": (
        [[1, 1.3, 1.6], [1, 1.3, 1.6], [1, 1.6, 1.3], [1, 1, 1]],
        [[0.3, 0.4, 0.3]] * 3,
        lambda i, r: abs(i - r) == 1,
    ),
    "mixture": ([[1, 1.6, 1.3]] * 3, MIXTURE, lambda i, r: abs(i - r) == 1),
}


def tastes_model(tastes, chain, considers):
    return contract_model(
        types={name: kind for kind, name in enumerate(NAMES)},
        transition=chain,
        outcomes={"consumption": (0.05, 8)},
        utility=lambda consumption, true, period: tastes[period][true] * np.log(consumption),
        payoff=lambda consumption: -2 * consumption,
        lies=lambda true, report: considers(true, report),
        beta=BETA,
        horizon=len(tastes),
        reservation_utility=1.0,
    )


def brute_force(solution, tastes, chain, start, certified):
    """By history: the gains (true, report), its chance, the promise and consumption.

    The utility of telling the truth is summed over the subtree, and not read from a promise.
    """
    found = {}

    def visit(history, promise, chance):
        period = len(history) - 1
        if period == len(tastes):
            return np.zeros(3)
        menu = solution.at(period).policy(promise, history[-1], certified=certified)
        later = [
            visit((*history, r), menu.promise.values[r], chance * chain[history[-1]][r])
            for r in range(3)
        ]
        worth = np.outer(tastes[period], np.log(menu.consumption)) + BETA * np.transpose(later)
        found[history] = worth - np.diag(worth)[:, None], chance, promise, menu.consumption.values
        return chain @ np.diag(worth)

    visit((start,), solution.start(start, certified=certified), 1.0)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_audit_finds_what_brute_force_does(client, tmp_path, name):
    tastes, chain, considers = CASES[name]
    dyninc.solve(tastes_model(*CASES[name]), tmp_path / "s.zarr", client, progress=False)
    solution, chain = (
        dyninc.load(tmp_path / "s.zarr"),
        np.array(getattr(chain, "transition", chain)),
    )
    audit = solution.audit(start="b")
    assert audit.complete and audit.passed == (name == "neighbours-suffice")
    assert audit.status == ("passed" if audit.passed else "failed")
    for contract, certified in (("default", None), ("certified", True)):
        found = brute_force(solution, tastes, chain, 1, certified)
        assert audit.breaches.menus.sel(contract=contract) == len(found)
        for true, report in np.ndindex(3, 3):
            lie = audit.lies.sel(contract=contract).isel(true=true, report=report)
            if true == report or considers(true, report):
                assert lie.gain.isnull()
                continue
            most = max(gains[true, report] for gains, *_ in found.values())
            on_path = [g[true, report] for h, (g, p, *_) in found.items() if p * chain[h[-1], true]]
            assert lie.gain == pytest.approx(most, abs=1e-5)
            assert lie.gain_on_path == pytest.approx(max(on_path), abs=1e-5)
            history = tuple(map(NAMES.index, lie.history.item().split(", ")))
            gains, chance, promise, consumption = found[history]
            assert gains[true, report] == pytest.approx(most, abs=1e-5)
            assert (lie.period, lie.previous) == (len(history) - 1, NAMES[history[-1]])
            assert lie.probability == pytest.approx(chance * chain[history[-1], true])
            np.testing.assert_allclose(lie.promise, promise, atol=1e-6)
            rise = np.expm1(max(most, 0) / tastes[len(history) - 1][true])
            assert lie.money == pytest.approx(2 * consumption[true] * rise, rel=1e-4, abs=1e-4)
    assert (audit.breaches.gain.sel(check=["considered lies", "promise keeping"]) < 1e-6).all()

    worst = audit.breaches.sel(contract="default", check="omitted lies")
    assert worst.gain == audit.lies.gain[0].max() == audit.lies.gain_by_step[0].max()
    if not audit.passed:
        lie = worst.true.item(), worst.report.item()
        assert f"{lie[0]} gains {worst.gain.item():.3g} in utility" in repr(audit)
        assert solution.audit([lie], start="b").lies.gain[0].count() == 1
        assert solution.audit("none").passed
    if name == "reordered-late":
        assert worst.period == 2


@pytest.mark.slow
def test_a_gain_within_the_solvers_error_is_inconclusive(client):
    """With independent incomes no upward lie pays under the best contract (Thomas and Worrall
    1990). One does under ours, after 40 reports in a row that no walk ever drew."""
    incomes = {"types": NAMES, "endowments": [0.9, 1, 1.1], "transition": [[1 / 3] * 3] * 3}
    model = builtin("fernandes-phelan", **incomes, consumption=[0.05, 5], reservation_utility=10)
    solution = dyninc.solve(model, client=client, progress=False)
    audit = solution.audit(menus=600)
    assert audit.status == "inconclusive" and not audit.passed
    assert "inconclusive" in repr(audit) and "FAILED" not in repr(audit)
    assert solution.audit(periods=3).status != "failed"


@pytest.mark.slow
def test_a_sample_is_seeded_and_goes_on_after_lies(client):
    model = builtin("hidden-tastes", lies="downward", transition=np.eye(2), types=["a", "b"],
                    tastes=[1, 1.5], horizon=12)  # fmt: skip
    solution = dyninc.solve(model, client=client, max_iterations=3, progress=False)
    audit, again = (solution.audit(start="a", menus=100, seed=3) for _ in range(2))
    assert audit.lies.identical(again.lies) and not audit.complete
    assert "a sample of histories (seed 3)" in repr(audit)
    # The truth has just one history, of 12 menus.
    assert (audit.breaches.menus == 100).all()
    # Type a stays a, so no lie of b's counts.
    assert (audit.breaches.true.sel(check="considered lies") == "").all()


@pytest.mark.slow
def test_a_lie_beyond_what_he_has_is_impossible(client):
    """-1 / c is high at a negative c, which is no reason to claim an income that he lacks."""
    model = insurance(
        types={"L": 1, "H": 9},
        outcomes={"c": (0.5, 20)},
        utility=lambda c, true, report: dyninc.crra(c + true - report, 2),
        lies="none",
        horizon=2,
        outside_option=lambda true, period: -0.5 * (2 - period),
    )
    audit = dyninc.solve(model, client=client, progress=False).audit()
    assert audit.lies.gain.sel(true="L", report="H").isnull().all()
    assert (audit.lies.gain.sel(true="H", report="L") > 0.3).all()
    assert (np.abs(audit.breaches.gain.sel(check="outside option")) < 1e-6).all()  # it binds


def test_an_omitted_lie_may_raise_or_warn():
    def utility(c, true, report):
        if report > true + 1:
            warnings.warn("far", stacklevel=1)
            return np.log(c - 5)
        return np.sqrt(c) * (1 + math.sqrt(true - report))

    with warnings.catch_warnings(action="error"):
        model = insurance(types=[0, 1, 2], transition=CHAIN, utility=utility)
    stored = model_from_table(model.model_dump(mode="json"))
    assert set(omitted_lies(stored, 0)) == {(0, 2)}
    assert "omitted" not in repr(stored)


def test_built_in_kinds_state_their_omitted_lies():
    upward = omitted_lies(load_model("fernandes-phelan"), 0)
    assert set(upward) == {(0, 1)}
    assert evaluate(upward[0, 1], {"consumption": 0.5}) == pytest.approx(0.5)
    disability = builtin("disability", lies="none")
    assert set(omitted_lies(disability, 0)) == {(1, 0)}  # the disabled cannot work
    assert set(omitted_lies(disability, 9)) == {(1, 0), (0, 1)}  # retired


@pytest.mark.slow
def test_stores_of_format_1_are_read(tmp_path):
    shutil.unpack_archive(ROOT / "tests/fixtures/format-1.tar.gz", tmp_path, filter="data")
    for name in ("contract", "horizon", "mixture", "paper"):
        solution = dyninc.load(tmp_path / f"{name}.zarr")
        breaches = solution.audit("none", periods=2).breaches.sel(contract="default")
        assert breaches.gain.sel(check="considered lies") < 1e-6
        assert solution.cost_of_private_information(max_rounds=1).cost[0].notnull().all()
    # The paper's method breaks promises.
    broken = breaches.sel(check="promise keeping")
    slack = solution.policy(broken.promise.values, broken.previous.item()).slack
    assert broken.gain == pytest.approx(np.abs(slack).max()) and broken.gain > 1e-4
    assert "is missed by" in repr(solution.audit(periods=2))
    with pytest.raises(InputError, match=r"lies: .* Solve the model again"):
        dyninc.load(tmp_path / "contract.zarr").audit()


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords",
    [
        {"lies": "upward"},
        {"lies": ("L", "H")},
        {"lies": [("L", "X")]},
        {"lies": lambda true, report: True},
        {"start": "X"},
        {"periods": 0},
        {"menus": 10},
        {"seed": -1},
        {"tolerance": "small"},
    ],
)
def test_bad_input_names_the_field(solution, keywords):
    with pytest.raises(InputError, match=f"^{next(iter(keywords))}: "):
        solution.audit(**keywords)


@pytest.mark.slow
def test_the_guide(tmp_path):
    reader = follow(ROOT / "docs/guides/information.md", tmp_path)
    assert not reader.audit.passed and reader.audit.complete


@pytest.mark.slow
def test_a_type_who_has_no_contract_at_a_history_is_not_audited_there(client):
    """Skills move by at most 3 steps, so after one history no two types are over 7 apart."""
    solution = dyninc.solve(short_farhi_werning(), client=client, progress=False)
    downward = solution.audit([(i, r) for i in range(19) for r in range(i)], start="s9")
    assert downward.passed and not downward.complete

    gains = solution.audit(start="s9", periods=3).lies.gain.sel(contract="certified")
    true, report = (
        np.array([int(name[1:]) for name in gains[side].values]) for side in ("true", "report")
    )
    assert np.abs(true[:, None] - report)[np.isfinite(gains.values)].max() == 7
