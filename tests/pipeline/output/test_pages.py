"""The report and the dashboard."""

import re
import urllib.request

import psutil
import pytest
from bokeh.client import pull_session
from bokeh.models import ColumnDataSource

from pipeline import load, solve
from pipeline.cluster.local import local_pool, thread_pool
from tests.helpers import baseline, dyninc

NAMES = ["<script>alert(1)</script>", "=1+$\\frac$"]


@pytest.fixture(scope="module")
def begun(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("pages") / "run.zarr"
    model = baseline(types=NAMES, beta=0.5)
    return solve(model, store, client, max_iterations=2, gap_tolerance=1e-7)


def test_dashboard_page_shows_the_run(client, begun):
    root = client.dashboard_link.removesuffix("status")
    assert 'href="dyninc"' in urllib.request.urlopen(root + "status").read().decode()
    with pull_session(url=root + "dyninc") as session:
        shown = [source.data for source in session.document.select({"type": ColumnDataSource})]
    uppers = [data["upper"].tolist() for data in shown if "upper" in data]
    assert sorted(uppers) == sorted(begun.history.upper.values.T.tolist())
    assert [set(data["added"]) for data in shown if "added" in data] == [{1, 2}] * 2


def test_tasks_have_meaningful_names(client):
    solve(baseline(horizon=3), client=client, max_iterations=1)
    names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert {"bellman", "fit", "simulate", "acquire", "errors", "explore-upper"} <= set(names)


@pytest.mark.slow
def test_report_is_self_contained_and_names_stay_text(begun):
    assert dyninc("report", begun.store).returncode == 0
    page = begun.store.with_suffix(".html").read_text()
    assert "has not converged" in page
    assert "<script" not in page and "&lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    assert page.count("<img") == 8
    assert "\n0,'=1+" in dyninc("simulate", begun.store, "--start", NAMES[1]).stdout


@pytest.mark.slow
def test_figures_show_the_solution(quick):
    solution = load(quick.store)
    figures = solution.figures()
    assert list(figures) == [
        "convergence",
        "value_function",
        "feasible_set",
        "training_points",
        "contract",
        "outcomes_by_period",
        "promises_by_period",
        "wedges_by_period",
    ]
    estimates = figures["convergence"].axes[2].lines[0].get_ydata()
    assert estimates.tolist() == solution.history.estimate.sel(type="H").values.tolist()
    outer, inner = (patch.get_xy() for patch in figures["feasible_set"].axes[0].patches)
    assert set(solution.feasibility(0.999 * inner + 0.001 * inner.mean(axis=0))) == {"feasible"}
    assert (outer.max(axis=0) >= inner.max(axis=0) - 1e-7).all()


def test_a_solution_prints_as_the_command_does(quick):
    solution = load(quick.store)
    assert repr(solution) + "\n" == dyninc("status", quick.store).stdout
    estimate = f"{float(solution.payoff.estimate.sel(type='H')):.6f}"
    for shown in (repr(solution), solution._repr_html_()):
        assert "Converged at iteration" in shown and estimate in shown


def test_a_solution_in_a_notebook_warns_and_names_stay_text(begun):
    page = begun._repr_html_()
    assert "has not converged" in page
    assert "<script" not in page and "&lt;script&gt;" in page
    assert NAMES[0] in repr(begun)


@pytest.mark.parametrize("start", [thread_pool, lambda: local_pool(1)])
def test_every_server_of_a_local_run_listens_on_loopback(start):
    with start() as pool:
        pool.client.wait_for_workers(1)
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [socket for process in family for socket in process.net_connections()]
    assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}
