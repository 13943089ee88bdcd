"""A search has the same bits on threads, on a cluster and after an interruption."""

import re
from pathlib import Path

import distributed
import pytest
import tomli_w
import xarray as xr

import sweep
from sweep.engine import _progress
from sweep.engine._batches import Batches
from tests.policy.test_optimize import cheapest_mix, policy
from tests.policy.toy import MODEL

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

JUMPING = policy("u + v", "where(a * u * v > 0.1, 0, 2)", uncertain={"a": [1, 2]}, n=64)


def test_workers_do_not_change_a_bit():
    xr.testing.assert_identical(*(sweep.optimize(cheapest_mix(), workers=count) for count in (1, 3)))


def test_a_cluster_gives_the_same_bits_and_needs_no_table(tmp_path):
    (tmp_path / "draws.csv").write_text("a\n" + "\n".join(str(1 + k / 200) for k in range(200)))
    study = policy("u^2 + 2 * v^2", "a - u - v") | {
        "design": {"method": "table", "file": tmp_path / "draws.csv"}
    }
    with distributed.LocalCluster(n_workers=2, processes=False, dashboard_address=None) as cluster:
        xr.testing.assert_identical(sweep.optimize(study, client=cluster), sweep.optimize(study))
        assert cluster.scheduler.n_tasks > 0


@pytest.mark.parametrize("seed", [1, None])
def test_an_interrupted_search_continues_to_the_same_bits(seed, tmp_path, monkeypatch, capsys):
    study, out = {k: v for k, v in (JUMPING | {"seed": seed}).items() if v}, tmp_path / "best.nc"
    counts, compute, stops = [], Batches.__call__, [5, 30]

    def counting(batches, recipe, values, count):
        if stops and len(counts) == stops[0]:
            stops.pop(0)
            raise KeyboardInterrupt
        counts.append(count)
        return compute(batches, recipe, values, count)

    monkeypatch.setattr(Batches, "__call__", counting)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            sweep.optimize(study, out)
    assert not out.exists()
    resumed, in_pieces = sweep.optimize(study, out), list(counts)
    assert re.findall(r"reused ([\d,]+) runs", capsys.readouterr().err)[-1] == f"{sum(counts[:30]):,}"
    counts.clear()
    xr.testing.assert_identical(sweep.optimize(out), resumed)
    assert counts == in_pieces
    assert [path.name for path in tmp_path.iterdir()] == ["best.nc"]


def test_progress_names_the_start_and_the_best_so_far(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_FIRST_LINE", 0)
    sweep.optimize(policy("1 + (u - 0.3)^2 + v"), progress=True)
    assert re.search(r"start 2 of 3, least cost so far 1, [\d,]+ runs", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("study", "code"),
    [
        (policy("u", "u"), 0),
        (policy("u", "2 + u"), 4),
        (policy("(u - 0.3)^2 + 99 * abs(v - u^2)^0.5", max_iterations=1), 4),
    ],
    ids=["converged", "infeasible", "not converged"],
)
def test_strict_refuses_a_search_that_recommends_nothing(cli, study, code):
    Path("toy.toml").write_text(MODEL)
    Path("s.toml").write_text(tomli_w.dumps(study | {"model": "toy.toml"}))
    assert cli("optimize", "s.toml", "--strict").code == code
    assert Path("results/s.nc").exists()
    assert cli("optimize", "s.toml").code == 0
