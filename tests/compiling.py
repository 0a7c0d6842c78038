"""Compiles the solvers side by side, so that the tests' processes only read the cache."""

from concurrent.futures import ProcessPoolExecutor

from model_specs import load_model
from pipeline.families.choice import family_for, settings_for
from pipeline.starting import loading


def compile_for(name):
    model = load_model(name)
    with loading():
        family_for(model, settings_for(model, {})).compile()


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(compile_for, ["phelan-townsend", "fernandes-phelan", "ramsey"]))
