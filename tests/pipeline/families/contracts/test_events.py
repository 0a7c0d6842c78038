"""What a solution shows of public states, choices, actions and signals, and that runs keep them."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import dyninc
from pipeline.engine.graph import Graph
from pipeline.engine.runners import InPlace
from pipeline.families.choice import family_for, settings_for
from tasks.job import Job
from tests import helpers
from tests.helpers import builtin, iteration_of, numbers, result_of
from tests.references.incentive_cases import CASES
from tests.references.lottery_paths import follow
from tests.references.lottery_tree import best_payoffs

# A manager, as in the case, whose firm may be enlarged, in a market that his results move.
MANAGER = CASES["talent-and-effort"].model | {
    "public": {"weak": 0.8, "strong": 1.2},
    "public_transition": lambda signal: [0.2, 0.8] if signal else [0.7, 0.3],
    "choices": {"large": [0, 1]},
    "utility": lambda pay, action, large: 2 * np.sqrt(pay) - (0.5 + 0.6 * large) * action,
    "payoff": lambda pay, signal, public, large: (
        public * (1 + large / 2) * signal - pay - large / 2
    ),
    "horizon": 2,
    "principal_option": -10.0,
    "least_promise": -1.0,
}


@pytest.fixture(scope="module")
def manager(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("manager") / "run.zarr"
    assert dyninc.solve(dyninc.contract_model(**MANAGER), store, client, progress=False).converged
    return dyninc.load(store)


def test_the_payoff_is_by_type_and_public_state(manager):
    payoff, truth = manager.payoff, best_payoffs(MANAGER)
    assert payoff.lower.dims == ("type", "public")
    assert payoff.public.values.tolist() == ["weak", "strong"]
    assert (payoff.lower <= truth.payoff + 1e-6).all() and (
        payoff.upper >= truth.payoff - 1e-6
    ).all()
    assert xr.open_zarr(manager.store).load().attrs["model"]["kind"] == "custom-contract"


def test_a_lottery_has_every_draw_and_the_policy_the_likeliest(manager):
    promise = manager.start("gifted", public="strong")
    draws = manager.lottery(promise, "gifted", public="strong")
    assert {"report", "large", "action", "signal", "chance", "pay", "promise"} == set(draws)
    assert draws.promise.dims == ("draw", "next_public", "type")
    table = draws.drop_dims(["type", "next_public"]).to_dataframe()
    assert table.groupby("report").chance.sum().values == pytest.approx([1, 1])
    menu = manager.policy(promise, "gifted", public="strong")
    assert menu.pay.dims == ("report", "signal")
    for report, own in table.groupby("report"):
        chances, shown = own.groupby(["large", "action"]).chance.sum(), menu.sel(report=report)
        assert chances.idxmax() == (shown.large.item(), shown.action.item())
        assert chances.max() == pytest.approx(shown.chance.item())


def test_a_panel_draws_events_with_their_chances(manager):
    panel = manager.panel(40_000, start="gifted", public="weak", certified=True)
    first, promise = panel.isel(period=0), manager.start("gifted", certified=True)
    draws = manager.lottery(promise, "gifted", certified=True)
    for draw in (draws.isel(draw=row) for row in range(draws.sizes["draw"])):
        same = [first[name] == draw[name] for name in ("report", "large", "action", "signal")]
        chance = draw.chance.item() * (0.8 if draw.report == "gifted" else 0.2)
        assert np.all(same, axis=0).mean() == pytest.approx(chance, abs=0.01)
    is_strong = panel.public.values[:, 1] == "strong"
    assert is_strong[first.signal == "profit"].mean() == pytest.approx(0.8, abs=0.01)
    assert is_strong[first.signal == "loss"].mean() == pytest.approx(0.3, abs=0.02)
    earned = panel.payoff.values @ [1, 0.9]
    assert earned.mean() == pytest.approx(manager.payoff.lower[1, 0], abs=earned.std() / 50)


def test_the_audit_finds_the_room_that_each_side_has(manager):
    audit, real = manager.audit(start="plain", public="weak"), follow(MANAGER, manager, 0, 0)
    gains = audit.breaches.gain.sel(contract="certified")
    assert audit.passed and audit.complete
    assert gains.sel(check="least promise") == pytest.approx(real.his_shortfall, abs=1e-6)
    assert gains.sel(check="principal's option") == pytest.approx(real.her_shortfall, abs=1e-6)
    assert gains.sel(check="obedience") == pytest.approx(0, abs=1e-6)  # it binds


@pytest.mark.parametrize(
    ("extra", "failing"),
    [
        (lambda action, true, report: -0.05 * action, {"obedience"}),
        (lambda action, true, report: 9 * (1 - action) * (true != report), {"double deviations"}),
    ],
)
def test_the_audit_fails_if_he_likes_shirking_more_than_the_contract_assumed(
    manager, monkeypatch, extra, failing
):
    def utility(pay, action, large, true, report):
        return MANAGER["utility"](pay, action, large) + extra(action, true, report)

    other = dyninc.contract_model(**MANAGER | {"utility": utility})
    monkeypatch.setattr(manager, "_whole_model", lambda _: other)
    audit = manager.audit()
    gains = audit.breaches.gain.sel(contract="certified")
    assert audit.status == "failed" and failing <= set(gains.check[gains > 0.01].values)
    assert ("obedience" in failing) == (gains.sel(check="obedience") > 1e-6)


def test_a_wrong_public_state_is_named(manager):
    with pytest.raises(dyninc.InputError, match=r"^public: 'strog' is unknown.*strong"):
        manager.start("plain", public="strog")


@pytest.mark.slow
def test_the_commands_show_the_events(manager, tmp_path):
    out, page = tmp_path / "panel.csv", tmp_path / "report.html"
    asked = "--agents", 30, "--public", "strong", "--out", out
    assert helpers.dyninc("panel", manager.store, *asked).returncode == 0
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert {row["public"] for row in rows if row["period"] == "0"} == {"strong"}
    assert {row["signal"] for row in rows} == {"loss", "profit"}
    assert {"large", "action"} < rows[0].keys()
    assert helpers.dyninc("report", manager.store, "--out", page).returncode == 0
    assert "gifted, strong" in page.read_text()
    titles = [axes.get_title() for axes in manager.figures()["events"].axes]
    assert {"public", "large", "action", "signal"} <= set(titles)


@pytest.mark.slow
def test_a_start_without_a_contract_is_minus_infinity_with_a_note(client):
    model = MANAGER | {"principal_option": -2.8, "horizon": 1}
    solution = dyninc.solve(dyninc.contract_model(**model), client=client, progress=False)
    has_none = np.isneginf(best_payoffs(model).payoff)
    assert solution.converged and 0 < has_none.sum() < 4
    assert np.array_equal(np.isneginf(solution.payoff.to_array()), [has_none] * 3)
    assert "No contract that both sides accept exists after plain" in str(solution)
    with pytest.raises(dyninc.InputError, match=r"[Nn]o contract"):
        solution.start("plain")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["phelan-townsend", "risk-sharing", "firm-financing"])
def test_the_numbers_are_the_same_on_one_worker_and_across_resumes(client, tmp_path, name):
    whole, parts = tmp_path / "whole.zarr", tmp_path / "parts.zarr"
    result = result_of(helpers.dyninc("run", name, "--out", whole, "--workers", 1, "--json"))
    solution = dyninc.solve(name, parts, client, max_iterations=1, progress=False)
    while not solution.converged:
        solution = dyninc.resume(parts, client, max_iterations=iteration_of(parts) + 1)
    assert result["status"] == "converged" and iteration_of(parts) > 1
    assert numbers(parts) == numbers(whole)


@pytest.mark.slow
def test_a_sweep_has_a_payoff_for_each_public_state(client, tmp_path):
    rows = [{"beta": 0.7}, {"beta": 0.2}]
    result = dyninc.sweep(builtin("risk-sharing"), rows, tmp_path / "s.zarr", client)
    assert result["status"].values.tolist() == ["converged"] * 2
    assert "2.552" in str(result) and "2.083" in str(result)
    hers = np.sqrt([0.85, 0.5, 0.15])
    expected = [CASES["two-sided"].payoff[0], hers + hers.mean() / 4]  # the second is autarky
    assert result["estimate"].values == pytest.approx(np.array(expected), abs=1e-3)


def test_a_run_whose_bounds_cross_has_not_converged():
    model = dyninc.contract_model(**CASES["recessions"].model)
    settings = settings_for(model, {})
    family = family_for(model, settings)

    def run(iteration, add):
        graph = Graph(Job(family.model, settings, iteration), "crossing", 1)
        poll = InPlace().submit(graph, add(graph))
        return next(filter(None, iter(poll, ...))).value

    first = run(0, family.start)
    state, measures = run(1, lambda graph: family.iterate(graph, first, 1))
    assert (measures["lower"] <= measures["upper"]).all()
    wrong = replace(state, lower=state.upper + 0.01, upper=state.upper + 0.02)
    verdict = family.judge(run(2, lambda graph: family.iterate(graph, wrong, 2))[1])
    assert not verdict.converged and "cross" in verdict.reason
