"""The manual, followed as a reader would follow it.

A code block whose first line is a comment with a file's name is saved under that name. Other
`sh` and `python` blocks are run, and a `text` block is what the block before it prints. A `console`
block takes minutes, and is left to the benchmarks.
"""

import io
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import dyninc
from tests.helpers import (
    REFERENCE,
    ROOT,
    assert_matches,
    iteration_of,
    short_farhi_werning,
    wait_for,
)

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
INSTALLING = ("make ", "pip ", "source ")  # the tests run in an installation already


def follow(page, folder):
    """Returns the names that the page's Python has defined."""
    names, printed = {}, ""
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            (folder / file[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            printed = run_commands(code, folder)
        elif language == "python":
            with chdir(folder), redirect_stdout(io.StringIO()) as output:
                exec(code, names)
            printed = output.getvalue()
        elif language != "console":
            assert is_shown(code, printed), f"The page shows\n{code}\nfor\n{printed}"
    return SimpleNamespace(**names)


def run_commands(code, folder):
    script = "\n".join(line for line in code.splitlines() if not line.startswith(INSTALLING))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    is_interrupted = "Ctrl-C" in code
    words = shlex.split(script, comments=True)
    with subprocess.Popen(
        words if is_interrupted else ["sh", "-ec", script],
        cwd=folder,
        env={**os.environ, "PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            if is_interrupted:
                store = folder / words[words.index("--out") + 1]
                wait_for(lambda: iteration_of(store) >= 2 or process.poll() is not None)
                os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            printed, _ = process.communicate(timeout=600)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == (3 if is_interrupted else 0), printed
    assert "Traceback" not in printed
    return printed


def is_shown(shown, printed):
    """Whatever the spacing. `…` stands for the rest of a word, and `⋮` for any lines."""

    def lines(text):
        return [" ".join(line.split()) + "\n" for line in text.splitlines()]

    pattern = "".join(
        r"(?:.*\n)*" if line == "⋮\n" else re.escape(line).replace("…", r"\S*")
        for line in lines(shown)
    )
    return re.fullmatch(pattern, "".join(lines(printed))) is not None


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each relative link."""
    targets = re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / name).resolve() if name else page, anchor) for name, anchor in targets]


def test_links_and_anchors_resolve():
    broken = [
        f"{page.name}: {file}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_readme_lists_every_page():
    assert not set(PAGES[1:]) - {file for file, _ in links(PAGES[0])}


def test_pages_named_in_the_source_exist():
    folders = ("dyninc", "model_specs", "tasks", "pipeline", "benchmarks", "examples", "tests")
    named = {
        (name, str(file.relative_to(ROOT)))
        for folder in folders
        for file in (ROOT / folder).rglob("*.py")
        for name in re.findall(r"docs/[\w/-]+\.md", file.read_text(encoding="utf-8"))
    }
    assert named
    assert not [(name, file) for name, file in named if not (ROOT / name).is_file()]


def test_reference_has_every_public_name():
    text = "".join(map(prose, ROOT.glob("docs/reference/*.md")))
    assert not [name for name in dyninc.__all__ if not re.search(rf"`(dyninc\.)?{name}\b", text)]


@pytest.mark.slow
def test_readme(tmp_path):
    shutil.copytree(ROOT / "deploy", tmp_path / "deploy")
    reader = follow(ROOT / "README.md", tmp_path)
    for solution in (reader.solution, dyninc.load(tmp_path / "my.zarr")):
        assert_matches(solution.summary["payoff"], REFERENCE["fernandes-phelan"])
    assert np.abs(reader.menu.slack).max() < 1e-6
    assert reader.path.sizes["step"] == 1000
    assert "Converged" in (tmp_path / "my.html").read_text(encoding="utf-8")
    assert not (tmp_path / "big.zarr").exists()


@pytest.mark.slow
def test_tutorial(tmp_path, monkeypatch):
    """`follow` checks the output that is shown. These are the claims in the text."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    reader = follow(ROOT / "docs/tutorial.md", tmp_path)
    reader.plt.close("all")

    payoff, tight = reader.solution.payoff, dyninc.load(tmp_path / "tight.zarr")
    assert payoff.estimate.values == pytest.approx([6.88, 25.16], abs=0.04)
    assert tight.summary["gap"] <= 0.0005
    assert (payoff.lower <= tight.payoff.upper).all() and (tight.payoff.lower <= payoff.upper).all()

    assert reader.promise[0] < reader.promise[1]
    assert 0 < np.diff(reader.menu.consumption)[0] < 3
    owed = reader.sure_consumption(np.diagonal(reader.menus.promise.values, axis1=1, axis2=2))
    for terms in (reader.menus.consumption.values, owed):
        down, up = reader.today - terms[:, 0], terms[:, 1] - reader.today
        assert np.mean((up > 0) & (down > up)) > 0.95

    spread = reader.lives.consumption.std("path")
    assert spread[-1] > 3 * spread[0]
    error = reader.profits.std() / np.sqrt(reader.profits.size)
    assert abs(reader.profits.mean() - payoff.estimate[1]) < 3 * error

    for name in ("menu.png", "lives.png"):
        assert reader.plt.imread(tmp_path / name).shape[:2] == (350, 900)
    assert len((tmp_path / "path.csv").read_text().splitlines()) == 51
    assert not (tmp_path / "big.zarr").exists()


@pytest.mark.slow
def test_notebook(tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    # A kernel of this very Python, whatever kernels the machine has.
    kernel = tmp_path / "kernels/this-python"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "language": "python"}))
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)

    notebook = nbformat.read(ROOT / "examples/contract.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    client = NotebookClient(notebook, kernel_name=kernel.name, timeout=600)
    client.km = client.create_kernel_manager()
    client.km.ip = "127.0.0.1"
    client.execute(cwd=tmp_path, cleanup_kc=True)

    outputs = {cell.id: cell.outputs for cell in notebook.cells if cell.cell_type == "code"}
    assert not [each for cell in outputs.values() for each in cell if each.get("name") == "stderr"]

    def words(cell):
        (output,) = outputs[cell]
        return set(re.findall(r"[\w.]+", re.sub(r"<[^>]*>", " ", output.data["text/html"])))

    assert {"low", "high", "0.7", "0.9"} <= words("model")
    assert {"iter", "gap", "1", "2", "3"} <= words("solve")
    assert {"low", "high", "Estimate", "bound"} <= words("solution")
    assert "image/png" in outputs["plot"][-1].data


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_guide_to_programs():
    text, names = (ROOT / "docs/guides/programs.md").read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
        assert names["solution"].converged
        if "choices=" in block:
            work = names["solution"].simulate().work.values.tolist()
    assert work == sorted(work, reverse=True) and set(work) == {0, 1}
    assert 0 < np.diff(names["band"].consumption.sel(band=["low", "high"])).item() < 1e-3


@pytest.mark.slow
def test_guide_to_taxes(tmp_path, monkeypatch, client):
    """`follow` checks the tables. These are the claims in the text."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    dyninc.solve(short_farhi_werning(), tmp_path / "fw.zarr", client)
    reader = follow(ROOT / "docs/guides/taxation.md", tmp_path)
    assert (np.diff(reader.means.labour_wedge[:3]) > 10 * reader.means.labour_error.max()).all()
    reader.plt.close("all")
    by_age = reader.by_age
    assert (np.diff(by_age.labour_wedge[:4]) > 0).all() and (
        np.diff(by_age.inequality[:4]) > 0
    ).all()
    assert by_age.saving_wedge[:3].min() > 0.005 > abs(by_age.saving_wedge[3:5]).max()
    assert reader.plt.imread(tmp_path / "taxes.png").shape[:2] == (300, 1000)
    naive = dyninc.solve(reader.economy("none"), client=client).audit(start="middle")
    assert naive.status == "failed"


@pytest.mark.slow
def test_guide_to_contracts(client):
    text, names = (ROOT / "docs/guides/contracts.md").read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL)[:3]:
        exec(block.replace("solution = dyninc.solve(model)", ""), names)
    life, village = (dyninc.solve(names[name], client=client) for name in ("life", "village"))
    assert life.converged and life.simulate().y.values.tolist()[3:] == [0]
    assert village.converged and (np.diff(village.simulate(30).c) > -0.01).all()


@pytest.mark.slow
def test_guide_to_moral_hazard(tmp_path, monkeypatch):
    """`follow` checks the output that is shown. These are the claims in the text."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    reader = follow(ROOT / "docs/guides/moral-hazard.md", tmp_path)
    reader.plt.close("all")
    value, effort = reader.bounds.lower.values, reader.effort
    assert value[5] > value[0] and np.median(reader.bounds.upper - value) < 0.01
    assert effort[0] < 0.01 and (np.diff(effort[effort.argmax() :]) < 0.01).all()
    spread, work = reader.panel.consumption.std("agent"), reader.panel.effort.mean("agent")
    assert spread[-1] > 3 * spread[0] and work[-1] > work[0] + 0.02
    assert all((tmp_path / name).exists() for name in ("effort.png", "workers.png"))


@pytest.mark.slow
def test_guide_to_public_states(tmp_path):
    reader = follow(ROOT / "docs/guides/public-states.md", tmp_path)
    assert 0 < reader.path.c.std() < 0.9 * reader.path.public.astype(float).std()


@pytest.mark.slow
def test_guide_to_sweeps(tmp_path):
    reader = follow(ROOT / "docs/guides/sweeps.md", tmp_path)
    assert (reader.results.status == "converged").all() and reader.results.status.shape == (2, 2)
    assert reader.sweep.converged and (tmp_path / "s.html").exists()
