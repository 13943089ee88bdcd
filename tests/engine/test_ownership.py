"""`run`, `fit` and `optimize` treat an output and its checkpoint alike."""

from pathlib import Path

import pytest

import sweep
from sweep.engine._ownership import checkpoint_of
from sweep.engine._run import load_study
from sweep.store._chunks import Chunk
from tests.engine.studies import PLACES, SEARCH, files, write
from tests.fitting.studies import line, normal, write_models

FIT = line({"a": normal()}, [1, 2], [1, 2]) | {"fit": {"draws": 400}}


@pytest.fixture
def other_journal():
    write_models(".")
    checkpoint = checkpoint_of(load_study(write(PLACES | {"seed": 99})), Path("out.nc").absolute(), "run")
    checkpoint.start(99)
    checkpoint.save(Chunk(range(1), range(4)), {})
    (journal,) = Path("out.nc.checkpoint").iterdir()
    return journal


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize(("command", "study"), [("run", PLACES), ("optimize", SEARCH), ("fit", FIT)])
def test_starting_afresh_is_announced(command, study, other_journal, capsys):
    getattr(sweep, command)(study, "out.nc").close()
    assert "starting afresh: the checkpoint of this output is from another study" in capsys.readouterr().err
    assert files() == ["out.nc"]


def test_a_refused_fit_leaves_the_checkpoint_of_another_study_and_none_of_its_own(other_journal):
    content = other_journal.read_bytes()
    impossible = line({"a": [-2, -1]}, [1, 2], [1, 2], dist="poisson")
    del impossible["observations"]["y"]["sd"]
    with pytest.raises(sweep.InputError, match="next to no draw"):
        sweep.fit(impossible, "out.nc")
    assert list(other_journal.parent.iterdir()) == [other_journal]
    assert other_journal.read_bytes() == content
