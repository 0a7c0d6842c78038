"""The studies of deep active subspaces, with less training than the command gives them."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest

from pipeline.reproduce import surrogates
from tests.helpers import require


def test_the_borehole_is_its_textbook_formula():
    rw, r, tu, hu, tl, hl, length, kw = middle = surrogates.BOREHOLE_LIMITS.mean(axis=0)
    log = np.log(r / rw)
    flow = 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))
    assert surrogates.borehole(middle[None]) == pytest.approx(flow)


@pytest.mark.slow
def test_the_comparison_tells_a_curved_feature_from_a_linear_one(monkeypatch):
    require(find_spec("torch"), "PyTorch")
    brief = partial(surrogates.DeepActiveSubspaceRegressor, steps=300)
    monkeypatch.setattr(surrogates, "DeepActiveSubspaceRegressor", brief)
    monkeypatch.setattr(surrogates, "DIMENSIONS", (1, 2))
    inputs, test = np.random.default_rng(0).uniform(-1, 1, (2, 150, 4))
    study = surrogates.compare(lambda x: x[:, 0] ** 2 + x[:, 1] ** 2, inputs, test, (2, 1))
    chosen, (one, two) = study.tables.values()
    assert [row["dimension"] for row in chosen] == [2, 1]
    assert two["linear_with_cubic"] < one["deep"] < 0.01 < one["linear_with_cubic"]
    assert "<img" in study.page("A bowl")
