"""A model whose outputs are plain arithmetic, so that the right policy is known and nothing compiles."""

import warnings

import sweep
from sweep.model._model import model_from_text

MODEL = """
name = "toy"
[parameters]
u = 0
v = 0
a = 1
[equations]
y = "-u * y"
[initial]
y = 1
"""


def toy_study(outputs, uncertain=None, n=256, method="sobol", **tables):
    sample = {"uncertain": uncertain, "design": {"method": method, "n": n}} if uncertain else {}
    return {"model": model_from_text(MODEL, "toy.toml"), "seed": 1, "outputs": outputs, **sample, **tables}


def toy_run(outputs, grid, uncertain=None, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sweep.SweepWarning)
        return sweep.run(
            toy_study(outputs, uncertain, grid=grid, **{"analysis": {"indices": False}} | settings)
        )
