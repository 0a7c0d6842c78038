"""Farhi and Werning (2013): the mean wedges over a life of 40 years' work and 20 of retirement."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from model_specs import load_model
from model_specs.contracts.farhi_werning import RandomWalkSkills
from pipeline.families.contracts.solution import ContractSolution
from pipeline.output.figures import panels, styled
from pipeline.reproduce.study import Row, Runs, Study

AGENTS = 40_000
LABOUR, INTEREST = "labour wedge", "tax on interest"
# In per cent, in the first and in the last year of work. The paper draws the years between.
PUBLISHED = {LABOUR: (0.0, 37.0), INTEREST: (12.0, 0.0)}


def study(runs: Runs) -> Study:
    model = load_model("farhi-werning")
    assert isinstance(model, RandomWalkSkills)
    return wedges_by_year(model, runs.solve("farhi-werning", model, ContractSolution), AGENTS)


def wedges_by_year(model: RandomWalkSkills, solution: ContractSolution, agents: int) -> Study:
    last, start = model.working_years, model.types[model.reach]
    panel = solution.panel(agents, min(last + 1, model.horizon), start=start)
    # The saving wedge is a tax on the gross return 1 / beta, of which 1 - beta is interest.
    means = {
        LABOUR: _means(panel.labour_wedge[:, :last], 100),
        INTEREST: _means(panel.saving_wedge[:, :last], 100 / (1 - model.beta)),
    }
    tables: dict[str, list[Row]] = {}
    for name, own in means.items():
        published = dict(zip((1, last), PUBLISHED[name], strict=True))
        tables[f"The mean {name}, in per cent"] = [
            {"year": year, "published": published.get(year)}
            | {column: float(own[column].sel(year=year)) for column in map(str, own)}
            for year in sorted({1, *range(10, last, 10), last})
        ]
    tables["The government's payoff, in thousands of dollars"] = [solution.summary["payoff"][start]]
    notes = [
        f"The means are over {agents:,} simulated workers. `solver error` estimates how far the "
        "solver leaves each from the best contract's, and `sampling error` is its standard error.",
        f"The paper's skills are continuous. Ours lie {model.step:g} apart in logs, and a worker "
        "can claim the next lower one.",
    ]
    return Study(tables, notes, [_figure(means)])


def _means(wedge: xr.DataArray, scale: float) -> xr.Dataset:
    count = wedge.sizes["period"]
    columns = {"ours": wedge.mean("agent").values, **wedge.attrs}
    scaled = {name: ("year", scale * np.array(own[:count], float)) for name, own in columns.items()}
    return xr.Dataset(scaled, coords={"year": 1 + np.arange(count)})


@styled
def _figure(means: dict[str, xr.Dataset]) -> Figure:
    figure, all_axes = panels("Mean wedges over the working life", len(means))
    for axes, (name, own) in zip(all_axes, means.items(), strict=True):
        error = own.solver_error + 2 * own.sampling_error
        axes.plot(own.year, own.ours, label="dyninc")
        axes.fill_between(
            own.year, own.ours - error, own.ours + error, alpha=0.3, label="its error"
        )
        axes.plot(own.year[[0, -1]], PUBLISHED[name], "ko", label="Farhi and Werning (2013)")
        axes.set(xlabel="year of work", ylabel="per cent", title=name)
    all_axes[0].legend()
    return figure
