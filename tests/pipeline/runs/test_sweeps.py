"""Sweeps, on real workers and real stores."""

import signal
import warnings

import numpy as np
import pytest
import xarray as xr
from zarr.storage import ZipStore

import dyninc
from pipeline.runs.sweeps.dispatch import Dispatcher
from pipeline.store.packing import outcome_of, unpacked
from tests import helpers
from tests.helpers import baseline, numbers, result_of

LOOSE = {"gap_tolerance": 0.003, "progress": False}


def cake(gamma=1.0, beta=0.9):
    return dyninc.dynamic_program(
        states={"cake": (0.1, 1)},
        controls={"share": (0.01, 0.9)},
        reward=lambda share, cake: dyninc.crra(share * cake, gamma),
        motion=lambda share, cake: (1 - share) * cake + 0.1,
        beta=beta,
    )


def machine(beta=0.9, states=3):
    reward = np.column_stack([np.arange(states)[::-1], np.full(states, -1.0)])
    wear = np.eye(states)[np.minimum(np.arange(states) + 1, states - 1)]
    renew = np.tile(np.eye(states)[0], (states, 1))
    return dyninc.finite_program(reward=reward, transition=np.stack([wear, renew], 1), beta=beta)


def packed_numbers(sweep, number):
    with unpacked(sweep / f"calibrations/{number:05d}.zip", "") as store:
        return numbers(store)


def files_of(store):
    return {file.name: file.read_bytes() for file in (store / "calibrations").iterdir()}


def test_plain_xarray_opens_a_sweep_whose_types_differ(tmp_path, client):
    store, grid = tmp_path / "s.zarr", {"beta": [0.5, 1.5, 0.9], "states": [2, 3]}
    result = dyninc.sweep(machine, grid, store, client, progress=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        opened = xr.open_zarr(store).load()
        xr.open_datatree(store, engine="zarr")
        own = xr.open_zarr(ZipStore(store / opened.file.sel(beta=0.9, states=3).item()))
    assert opened.status.dims == ("beta", "states")
    assert opened.status.sel(states=3).values.tolist() == ["converged", "invalid", "converged"]
    assert "model.beta" in opened.reason.sel(beta=1.5, states=2).item()
    assert np.isnan(opened.estimate.sel(states=2, type="2")).all()
    np.testing.assert_array_equal(opened.estimate, result["estimate"])
    # Running twice and renewing once, for ever.
    cycle = (2 + 0.9 - 0.81) / (1 - 0.9**3)
    assert own.estimate[-1, 0] == pytest.approx(cycle)
    assert result.solution(beta=0.9, states=3).values[0] == pytest.approx(cycle)
    assert not result.converged and result.summary["counts"] == {"converged": 4, "invalid": 2}
    with pytest.raises(dyninc.InputError, match=r"has no run: model\.beta"):
        result.solution(beta=1.5, states=2)
    with pytest.raises(dyninc.InputError, match="2 calibrations match"):
        result.solution(beta=0.9)


def test_a_table_gives_coordinates_and_its_text_stays_text(tmp_path, client):
    rows = [{"name": "<b>$x$</b>", "beta": 0.5}, {"name": "plain", "beta": 0.8}]
    result = dyninc.sweep(lambda name, beta: machine(beta), rows, client=client, progress=False)
    opened = xr.open_zarr(result.store)
    assert opened.estimate.dims == ("calibration", "type") and "beta" in opened.coords
    assert result.converged and result.solution(1).converged
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "<b>" not in page and "&lt;b&gt;" in page and page.count("<img") == 2


@pytest.mark.parametrize(
    ("grid", "settings", "message"),
    [
        ({"bta": [0.5]}, {}, "Did you mean 'beta'"),
        ({"solver.sed": [1]}, {}, "Did you mean 'seed'"),
        ({"beta": 0.5}, {}, "give a list"),
        ({"beta": [2, 3]}, {}, "No calibration is valid"),
        ({"beta": [0.5]}, {"max_iteration": 3}, "Did you mean 'max_iterations'"),
        ({"seed": [1, 2]}, {"seed": 3}, "both varied and set"),
        ({"status": [1]}, {}, "Rename it"),
    ],
)
def test_a_mistake_is_refused_before_any_work(tmp_path, grid, settings, message):
    with pytest.raises(dyninc.InputError, match=message):
        dyninc.sweep(machine, grid, tmp_path / "s.zarr", **settings)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "grid", "settings"),
    [
        (baseline, {"beta": [0.5, 0.6]}, {"gap_tolerance": 0.003}),
        (cake, {"gamma": [1.0, 3.0]}, {}),
        (
            lambda **p: helpers.builtin("ramsey", **p),
            {"gamma": [1, 4]},
            {"method": "time-iteration"},
        ),
        (lambda **p: helpers.builtin("growth", **p), {"sectors": [4, 5]}, {"max_iterations": 2}),
        (
            lambda **p: helpers.builtin("olg", ages=6, retirement_age=5, **p),
            {"pension": [0.3, 0.35]},
            {"max_iterations": 2, "periods": 200},
        ),
    ],
    ids=["contract", "program", "equilibrium", "program-on-a-gp", "generations"],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_each_calibration_gives_the_numbers_of_a_run_of_its_own(
    tmp_path, client, monkeypatch, make, grid, settings
):
    """With a turn for each iteration: on one worker, and for the last calibration on both."""
    monkeypatch.setattr(Dispatcher, "turn_seconds", 0.0)
    result = dyninc.sweep(make, grid, tmp_path / "s.zarr", client, progress=False, **settings)
    ((name, values),) = grid.items()
    for number, value in enumerate(values):
        store = tmp_path / f"{number}.zarr"
        alone = dyninc.solve(make(**{name: value}), store, client, progress=False, **settings)
        assert packed_numbers(result.store, number) == numbers(store)
        own = result.solution(**{name: value})
        assert type(own) is type(alone) and own.converged == alone.converged
        assert own.simulate(steps=5).equals(alone.simulate(steps=5))


@pytest.mark.slow
def test_troubled_calibrations_are_marked_and_a_resume_continues_them(tmp_path, client):
    store = tmp_path / "s.zarr"
    rows = [
        {"reservation_utility": reservation, "solver.max_iterations": most}
        for reservation, most in [(0, 500), (50, 500), (0, 2)]
    ]
    result = dyninc.sweep(baseline(beta=0.5), rows, store, client, **LOOSE)
    assert result["status"].values.tolist() == ["converged", "infeasible", "unconverged"]
    assert "no contract gives more than" in result["reason"].values[1]
    assert "max_iterations = 2" in result["reason"].values[2]
    before = files_of(store)

    result = dyninc.resume(store, client, progress=False)
    assert result["status"].values.tolist() == ["converged", "infeasible", "converged"]
    assert packed_numbers(store, 2) == packed_numbers(store, 0)
    assert [name for name, data in files_of(store).items() if data != before[name]] == ["00002.zip"]

    tighter = dyninc.resume(store, client, progress=False, gap_tolerance=1e-5)
    assert tighter["gap"][0] <= 1e-5 < result["gap"][0]
    for mistake, message in [({"seed": 1}, "cannot change"), ({"max_iterations": 9}, "varies it")]:
        with pytest.raises(dyninc.InputError, match=message):
            dyninc.resume(store, client, **mistake)


def test_a_damaged_file_costs_only_its_own_calibration(tmp_path, client):
    store = tmp_path / "s.zarr"
    dyninc.sweep(machine, {"beta": [0.5, 0.9]}, store, client, progress=False)
    (store / "calibrations/00000.zip").write_bytes(b"PK")
    result = dyninc.resume(store, client, progress=False, max_iterations=50)
    assert result["status"].values.tolist() == ["invalid", "converged"]
    assert "damaged" in result["reason"].values[0] and not result.converged


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_the_command_is_stopped_and_resumed(tmp_path, quick, number):
    store = tmp_path / "s.zarr"
    grid = ["--vary", "beta=0.6,0.5", "--vary", "endowments.H=0.35,0.3,0.4"]
    process = helpers.start("sweep", quick.model, *grid, "--out", store, "--workers", 2)

    def converged():
        files = sorted(store.glob("calibrations/0*.zip"))
        return [file for file in files if outcome_of(file).status == "converged"]

    helpers.wait_for(converged)
    assert "another run is writing" in _refusal(store)
    process.send_signal(number)
    assert helpers.finish(process).returncode == (3 if number == signal.SIGINT else -number)
    finished = {file: file.read_bytes() for file in converged()}
    status = result_of(helpers.dyninc("status", store, "--json"))
    assert status["status"] == "stopped" and status["counts"]["converged"] == len(finished) < 6

    assert result_of(helpers.dyninc("resume", store, "--json"))["counts"] == {"converged": 6}
    assert all(file.read_bytes() == data for file, data in finished.items())
    assert packed_numbers(store, 0) == quick.numbers
    assert (xr.open_zarr(store).status == "converged").all()
    assert (
        helpers.dyninc("simulate", store / "calibrations/00003.zip", "--steps", 2).returncode == 0
    )
    assert "only a calibration has paths" in helpers.dyninc("simulate", store).stderr


def _refusal(store):
    with pytest.raises(dyninc.InputError) as refusal:
        dyninc.resume(store)
    return str(refusal.value)
