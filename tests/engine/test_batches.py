import numpy as np
import pytest

import sweep
from sweep.engine._batches import Batches
from sweep.engine._progress import Progress
from sweep.engine._workers import opened_workers
from sweep.study._study import plan_of
from tests.engine.cluster.processes import local_cluster
from tests.engine.studies import SLOW, write


def outputs(study):
    return lambda values, count: dict(study.evaluator(values, count).values)


@pytest.mark.parametrize("where", [1, 3, "cluster"])
def test_a_batch_has_the_same_bits_wherever_it_runs(where, tmp_path):
    study = plan_of(sweep.Study(write(SLOW, tmp_path / "study.toml")))
    values = {"a": np.linspace(0, 1, 9001), "b": np.array(0.25), "k": np.linspace(0.1, 0.4, 9001)}
    if where == "cluster":
        client = local_cluster(n_workers=2, processes=False)
        with client, opened_workers(None, client, Progress()) as workers:
            found = Batches(study, workers)(outputs, values, 9001)
    else:
        with opened_workers(where, None, Progress()) as workers:
            found = Batches(study, workers)(outputs, values, 9001)
    np.testing.assert_allclose(found["last"], (values["a"] + 0.5) * np.exp(-5 * values["k"]), rtol=1e-9)
    np.testing.assert_array_equal(found["path"], outputs(study)(values, 9001)["path"])
