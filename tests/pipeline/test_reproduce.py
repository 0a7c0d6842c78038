"""The reproductions and the examples, as users run them."""

import json
import runpy

import pytest

from pipeline import solve
from pipeline.reproduce import farhi_werning
from tests.helpers import ROOT, dyninc, result_of, short_farhi_werning


def reproduce(name, folder):
    tables = result_of(dyninc("reproduce", name, "--json", cwd=folder))["tables"]
    assert "<img" in (folder / f"{name}.html").read_text()
    return list(tables.values())


@pytest.mark.slow
def test_fukushima_waki(tmp_path):
    table, first_order = reproduce("fukushima-waki", tmp_path)
    # From an independent solve with the same grid and first period, for orders 1 and 2.
    independent = [0.1617, 0.3361, 0.0318, 0.0801, 0.0052, 0.0907, 0.1825, 0.0038, 0.0094, 0.0008]
    assert [row["ours"] for row in table[:10]] == pytest.approx(independent, rel=2e-3, abs=5e-5)
    assert all(row["ours"] < row["published"] + 5e-5 for row in table[10:20])
    assert [row["valid"] for row in first_order] == [True, False]


@pytest.mark.slow
def test_farhi_werning_over_a_short_life(client):
    model = short_farhi_werning()
    study = farhi_werning.wedges_by_year(model, solve(model, client=client), 2000)
    labour, interest, (payoff,) = json.loads(study.as_json())["tables"].values()
    assert [row["published"] for row in labour + interest] == [0, 37, 12, 0]
    assert 0 < labour[0]["ours"] < labour[1]["ours"]
    # Nothing is left to learn after the last year of work, so saving is not taxed.
    assert interest[0]["ours"] > 1 and abs(interest[1]["ours"]) < 0.1
    assert payoff["lower"] <= payoff["upper"] and "<img" in study.page("Wedges")


@pytest.mark.slow
def test_active_subspaces(tmp_path):
    (rows,) = reproduce("active-subspaces", tmp_path)
    assert [row["dimension"] for row in rows] == [1, 1, 3]
    assert all(row["error_on_subspace"] < row["error_of_full_gp"] for row in rows)


@pytest.mark.slow
def test_active_learning(tmp_path):
    rows, comparison = reproduce("active-learning", tmp_path)
    assert len(rows) == 3 and all(row["ratio"] > 1.5 for row in rows)
    last = {row["method"]: row for row in comparison}
    learnt, grid = last["GP, active learning"], last["adaptive sparse grid"]
    assert learnt["points"] < grid["points"] and learnt["error"] < grid["error"]


@pytest.mark.slow
def test_ramsey(tmp_path):
    (rows,) = reproduce("ramsey", tmp_path)
    first, second, *newton, linear, chebyshev, gp = (row["largest"] for row in rows)
    assert first > second > linear > 100 * max(chebyshev, gp)
    assert newton == pytest.approx([linear, chebyshev], abs=1e-7)
    assert 5 * max(row["steps"] for row in rows[2:4]) < min(row["steps"] for row in rows[4:])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example_runs_to_convergence(script, client, monkeypatch):
    import pipeline

    solutions = []

    def on_shared_workers(*arguments, **settings):
        solutions.append(solve(*arguments, client=client, **settings))
        return solutions[-1]

    monkeypatch.setattr(pipeline, "solve", on_shared_workers, raising=False)
    runpy.run_path(str(script), run_name="__main__")
    assert solutions and all(solution.converged for solution in solutions)
