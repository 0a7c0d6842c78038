"""Populations under a contract: their histories, their mixed menus, and their files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from model_specs import InputError
from pipeline import load, solve
from pipeline.output.printing import csv_parts, write_zarr
from tasks.arrays import pick, stream
from tasks.contracts.paths import mixing
from tests.helpers import baseline, dyninc

LARGE = {"agents": 1500, "periods": 18, "start": {"L": 0.3, "H": 0.7}, "seed": 3}


@pytest.fixture(scope="module")
def panel(solution):
    return solution.panel(**LARGE)


@pytest.mark.slow
def test_a_seed_gives_the_histories_that_it_always_gave(solution):
    chain, kinds = np.array(baseline().transition), np.ones(50, dtype=int)
    paths = solution.simulate(steps=12, start="H", seed=5, paths=50)
    for step, luck in enumerate(stream(5, "user").random((12, 50))):
        kinds = pick(chain[kinds], luck)
        assert (paths.report[:, step] == np.array(["L", "H"])[kinds]).all()
    assert (solution.panel(50, 12, "H", 5).consumption.values == paths.consumption.values).all()


@pytest.mark.slow
def test_a_panel_starts_by_its_shares_and_keeps_its_promises(solution, panel):
    is_high = panel.previous[:, 0] == "H"
    assert is_high.mean() == pytest.approx(0.7, abs=0.04)
    np.testing.assert_allclose(panel.promise[is_high, 0][0], solution.start("H"))
    assert abs(panel.slack).max() < 1e-6

    exact = solution.panel(**LARGE, exact=True)
    miss = abs(panel.consumption - exact.consumption)
    assert 0 < miss.mean() < 0.005 * exact.consumption.mean()


@pytest.mark.slow
def test_mixed_menus_keep_promises_reward_no_lie_and_lose_little(solution, panel):
    economy, model = solution._economy, baseline()
    promises = np.unique(panel.promise.values[panel.previous.values == "L"], axis=0)
    states, solved = economy.scaled_utilities(promises), []

    def solve(rows):
        solved.extend(rows)
        return solution._values.policy(0, True).at_promises(0, 0 * rows, states[rows])

    mixed = mixing.mixed_menus(solve, states, np.zeros(2, dtype=bool))
    assert mixed.solved.all() and len(solved) < 0.5 * len(states)
    loss = solve(np.arange(len(states))).value - mixed.value
    assert loss.min() > -1e-6 and loss.max() < mixing.LOSS + 1e-6

    offers = solution._values.offers(0, mixed, True)
    c = offers.means(offers.outcomes)[:, :, 0, 0]
    later = model.beta * solution._economy.utilities(offers.promises)
    truthful = np.sqrt(c) + np.diagonal(later, axis1=1, axis2=2)
    np.testing.assert_allclose(truthful @ np.transpose(model.transition), promises, atol=1e-6)
    assert (
        np.sqrt(c[:, 0] + np.ptp(model.endowments)) + later[:, 0, 1] < truthful[:, 1] + 1e-6
    ).all()


@pytest.mark.slow
def test_a_panel_is_the_same_on_any_workers(solution, panel, client, baseline_run, tmp_path):
    assert solution.panel(**LARGE, client=client).identical(panel)
    size = ["--agents", 1500, "--periods", 18, "--start", "L=0.3,H=0.7", "--seed", 3]
    places = {"p.zarr": ["--workers", 1], "p.csv": ["--scheduler", client.scheduler.address]}
    for name, where in places.items():
        process = dyninc("panel", baseline_run[0], *size, *where, "--out", tmp_path / name)
        assert process.returncode == 0, process.stderr
    assert xr.open_zarr(tmp_path / "p.zarr", consolidated=False).load().equals(panel)
    rows = pd.read_csv(tmp_path / "p.csv", index_col=[0, 1], float_precision="round_trip")
    written = rows.to_xarray()
    assert written.consumption.equals(panel.consumption) and written.report.equals(panel.report)
    assert (written.promise_H == panel.promise.sel(type="H")).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": 0}, "agents: "),
        ({"agents": 2.5}, "agents: "),
        ({"agents": 10**6}, "agents: times the periods"),
        ({"periods": 0}, "periods: "),
        ({"seed": -1}, "seed: "),
        ({"start": "M"}, "start: 'M' is unknown"),
        ({"start": {"L": 0.5}}, "start: .* sum to 1"),
        ({"start": [1.5, -0.5]}, "start: "),
        ({"start": [0.2, 0.3, 0.5]}, "start: "),
        ({"labour": "hours"}, "labour: 'hours' is no outcome"),
        ({"workers": 0}, "workers: "),
    ],
)
def test_bad_input_names_its_field(quick, arguments, message):
    with pytest.raises(InputError, match=message):
        load(quick.store).panel(**{"agents": 10} | arguments)


@pytest.mark.slow
def test_the_command_overwrites_no_store_and_guesses_no_format(quick, tmp_path):
    for out, message in (quick.store, "never overwritten"), (tmp_path / "p.xlsx", ".csv or .zarr"):
        process = dyninc("panel", quick.store, "--out", out)
        assert process.returncode == 2 and message in process.stderr


def test_text_stays_text_in_a_panel_s_files(tmp_path):
    keys = ("agent", "period")
    data = xr.Dataset(
        {"report": (keys, [["=1+1", 'é,"b"']]), "wedge": (keys, [[-0.5, np.nan]])},
        coords={"agent": [0], "period": [0, 1], "type": ["=1+1", 'é,"b"']},
    )
    lines = "".join(csv_parts(data, keys)).splitlines()
    assert lines == ["agent,period,report,wedge", "0,0,'=1+1,-0.5", '0,1,"é,""b""",']
    write_zarr(tmp_path / "p.zarr", data)
    assert xr.open_zarr(tmp_path / "p.zarr", consolidated=False).load().equals(data)


@pytest.mark.slow
def test_policies_stay_near_the_best_contract_after_rare_histories(client):
    """This model's feasible set is thin, and a GP that is far from its data can be far off."""
    default, narrow = (
        solve("fernandes-phelan-3", client=client, progress=False, **settings)
        for settings in ({}, {"width_tolerance": 5e-5})
    )
    best = narrow.simulate(40, "M", paths=250, certified=True).consumption

    def error(certified):
        miss = default.simulate(40, "M", paths=250, certified=certified).consumption - best
        discounted = (miss**2).weighted(0.9**best.step).mean()
        return float(np.sqrt(discounted) / best.mean())

    assert error(None) <= error(True)
    assert error(None) < 2 * default.history.outcome_error[-1]
    assert error(False) < 2 * default.history.learnt_outcome_error[-1]
