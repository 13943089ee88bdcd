"""Variables say what they are, and those of older files are understood to say the same."""

from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.store._stored import open_result
from sweep.store._variables import Role, find, is_declared, outputs_with

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def roles(result):
    keys = ("role", "output", "statistic")
    return {name: tuple(map(each.attrs.get, keys)) for name, each in result.data_vars.items()}


@pytest.mark.parametrize("command", [sweep.run, sweep.optimize, sweep.fit], ids=lambda each: each.__name__)
def test_a_new_file_declares_what_is_inferred_for_an_old_one(command, tmp_path):
    path = Path(__file__).with_name(f"495888b-{command.__name__}.nc")
    command(path, tmp_path / "new.nc").close()
    new = xr.load_dataset(tmp_path / "new.nc")
    assert [name for name, each in new.data_vars.items() if not is_declared(name, each)] == []
    assert "role" not in xr.load_dataset(path)["k"].attrs
    with open_result(path) as old:
        inferred, declared = roles(old), roles(new)
    assert inferred["k"] == ("input", "k", None)
    assert inferred == {name: declared[name] for name in inferred}


@pytest.mark.parametrize("is_old", [False, True])
def test_an_output_is_not_taken_for_a_statistic_of_another(is_old):
    outputs = {"y": "b", "y_ST": "2 * b", "y_total": "3 * b"}
    study = {"model": "sir_si", "uncertain": {"b": [0, 1]}, "design": {"method": "lhs", "n": 8}}
    result = sweep.run(study | {"outputs": outputs})
    for variable in result.variables.values() if is_old else ():
        variable.attrs = {k: v for k, v in variable.attrs.items() if k not in ("role", "output", "statistic")}
    result = open_result(result)
    assert outputs_with(result, Role.SUMMARY) == list(outputs)
    assert find(result, "y", "ST") is None
    assert find(result, "y", "total_mean") is None
    assert find(result, "y_total", "mean") == pytest.approx(1.5, abs=0.2)


def test_attributes_that_arithmetic_copies_are_not_believed():
    result = sweep.run({"model": "sir_si", "outputs": {"y": "b"}})
    doubled = (2 * result["y_mean"]).assign_attrs(result["y_mean"].attrs)
    changed = result.assign(twice=doubled)
    assert roles(open_result(changed))["twice"] == ("diagnostic", "twice", None)
    assert changed["twice"].attrs["statistic"] == "mean"
