"""Interruptions lose no finished work, and change no bit of the result."""

import re
import signal
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.engine import _saving, _writers
from sweep.engine._job import Job
from tests.engine.studies import (
    MODEL,
    PLACES,
    SLOW,
    SUMMARY,
    assert_same_bits,
    files,
    journal_bytes,
    start,
    wait_until,
    write,
)


def reused(text):
    found = re.search(r"reused ([\d,]+) runs", text)
    return int(found[1].replace(",", "")) if found else 0


@pytest.fixture
def interrupt(monkeypatch):
    """Runs a study to out.nc, with Ctrl-C after some chunks. Returns the number of runs that finished."""

    def run(study, chunks=4):
        finished, compute = [], Job.compute

        def until_interrupted(job, task):
            if len(finished) == chunks:
                raise KeyboardInterrupt
            finished.append(task[0].runs)
            return compute(job, task)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Job, "compute", until_interrupted)
            sweep.run(study, "out.nc", workers=1)
        return sum(finished)

    return run


@pytest.mark.slow
def test_killed_three_times_the_command_still_gives_the_uninterrupted_result(cli, uninterrupted):
    sweep.run(write(PLACES), "out.nc").close()
    earlier, counts = Path("out.nc").read_bytes(), []
    command = ("run", write(SLOW), "-o", "out.nc", "--overwrite")
    for sent, code in [(signal.SIGINT, 130), (signal.SIGKILL, -9), (signal.SIGTERM, 130)]:
        enough = journal_bytes("out.nc") + 600_000
        process = start(*command, "--workers", 1)
        wait_until(lambda enough=enough: journal_bytes("out.nc") > enough, process)
        process.send_signal(signal.SIGSTOP)
        rival = cli(*command)
        process.send_signal(sent)
        process.send_signal(signal.SIGCONT)
        _, errors = process.communicate(timeout=60)
        assert (rival.code, "another command is writing" in rival.err) == (2, True)
        assert process.returncode == code
        assert "Traceback" not in errors
        assert code != 130 or "the same command continues" in errors
        assert Path("out.nc").read_bytes() == earlier
        counts.append(reused(errors))
    last = cli(*command, "--workers", 3)
    assert 0 == counts[0] < counts[1] < counts[2] < reused(last.err) < uninterrupted.runs
    assert_same_bits(xr.load_dataset("out.nc"), uninterrupted)
    assert files() == ["out.nc"]


def test_a_kill_just_before_the_result_takes_its_name_loses_nothing(cli):
    expected = sweep.run(write(PLACES))
    die = "import os; os.fsync = lambda file: os.kill(os.getpid(), 9)"
    process = start("run", "study.toml", "-o", "out.nc", before=die)
    process.communicate(timeout=120)
    assert process.returncode == -9
    assert files() == ["out.nc.checkpoint", "out.nc.lock", "out.nc.part"]
    assert reused(cli("run", "study.toml", "-o", "out.nc").err) == expected.runs
    assert_same_bits(xr.load_dataset("out.nc"), expected)
    assert files() == ["out.nc"]


def test_a_failed_write_leaves_the_earlier_result_and_the_finished_work(cli):
    sweep.run(write(PLACES | {"seed": 4}), "out.nc").close()
    earlier = Path("out.nc").read_bytes()
    command = ("run", write(PLACES), "-o", "out.nc", "--overwrite")
    process = start(*command, before="import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (500_000, 500_000))")
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 1
    assert re.fullmatch(r"[^\n]*writing failed[^\n]*`ulimit -f`[^\n]*\n", errors)
    assert Path("out.nc").read_bytes() == earlier
    assert reused(cli(*command).err) > 0
    assert_same_bits(xr.load_dataset("out.nc"), sweep.run("study.toml"))


def flip(data, position):
    return data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :]


@pytest.mark.parametrize(
    ("damage", "quarters_left"),
    [
        (lambda data: data, 4),
        (lambda data: data + bytes(4096), 4),
        (lambda data: data + b"\xff" * 100, 4),
        (lambda data: data[:-1], 3),
        (lambda data: flip(data, len(data) * 5 // 8), 2),
        (lambda data: flip(data, 30), 0),
        (lambda data: b"", 0),
    ],
)
def test_only_what_verifies_is_reused(damage, quarters_left, interrupt, capsys):
    finished = interrupt(write(PLACES))
    (journal,) = Path("out.nc.checkpoint").iterdir()
    journal.write_bytes(damage(journal.read_bytes()))
    result = sweep.run("study.toml", "out.nc")
    assert reused(capsys.readouterr().err) == finished * quarters_left // 4
    assert_same_bits(result, sweep.run("study.toml"))


@pytest.mark.parametrize(
    "change",
    [
        SUMMARY,
        {"seed": None},
        {"design": {"method": "lhs", "n": 20000}},
        {"design": {"method": "sobol", "n": 256, "precision": 0.03}},
        SUMMARY | {"design": {"method": "sobol", "n": 256, "precision": 0.03}},
    ],
)
@pytest.mark.parametrize("fewest_bytes_in_place", [1, 2**40])
def test_every_kind_of_study_resumes(change, fewest_bytes_in_place, interrupt, capsys, monkeypatch):
    monkeypatch.setattr(_writers, "_FEWEST_BYTES_IN_PLACE", fewest_bytes_in_place)
    finished = interrupt(write(PLACES | change), chunks=2)
    result = sweep.run("study.toml", "out.nc")
    assert reused(capsys.readouterr().err) == finished
    assert_same_bits(result, sweep.run(result))


def test_a_checkpoint_serves_only_its_own_study_and_model(interrupt, capsys):
    finished = interrupt(write(PLACES))
    Path("decay.toml").write_text(MODEL.replace("k * y", "k * y * y"))
    interrupt("study.toml", chunks=1)
    interrupt(write(PLACES | {"seed": 4}), chunks=1)
    errors = capsys.readouterr().err
    assert (reused(errors), errors.count("starting afresh")) == (0, 2)
    sweep.run(write(PLACES), "out.nc")
    assert reused(capsys.readouterr().err) == finished
    assert files() == ["out.nc"]


def test_repeating_a_seedless_result_keeps_its_seed_despite_a_checkpoint(interrupt):
    first = sweep.run(write(PLACES | {"seed": None}), "first.nc")
    interrupt("study.toml")
    assert_same_bits(sweep.run("first.nc", "out.nc"), first)


LARGE = PLACES | {"design": {"method": "sobol", "n": 2**16}}


def test_kept_runs_are_written_once(interrupt, capsys):
    finished = interrupt(write(LARGE), chunks=20)
    assert journal_bytes("out.nc") < 0.02 * 9 * finished
    result = sweep.run("study.toml", "out.nc")
    errors = capsys.readouterr().err
    assert (reused(errors), "damaged" in errors, files()) == (finished, False, ["out.nc"])
    assert_same_bits(result, sweep.run("study.toml"))


@pytest.mark.parametrize("damage", ["structure", "a run", "cut short", "removed"])
def test_a_damaged_draft_is_mended_and_its_runs_are_verified(damage, interrupt, capsys):
    finished = interrupt(write(LARGE), chunks=20)
    expected = sweep.run("study.toml")
    (draft,) = Path("out.nc.checkpoint").glob("*.part")
    data = draft.read_bytes()
    first_run = data.index(expected.z.values.ravel()[:4].tobytes())
    changed = {
        "structure": bytes(500) + data[500:] + b"more",
        "a run": flip(data, first_run),
        "cut short": data[:99],
    }
    if damage == "removed":
        draft.unlink()
    else:
        draft.write_bytes(changed[damage])
    assert_same_bits(sweep.run("study.toml", "out.nc"), expected)
    found = re.search(r"([\d,]+) of those runs were damaged", capsys.readouterr().err)
    lost = {"structure": 0, "a run": finished // 20}.get(damage, finished)
    assert (int(found[1].replace(",", "")) if found else 0) == lost


def test_a_kill_while_the_statistics_are_added_loses_no_run(cli):
    die = (
        "import os; from sweep.engine import _writers as w; save = w.save\n"
        "w.save = lambda *a, **k: (save(*a, **k), os.kill(os.getpid(), 9))"
    )
    process = start("run", write(LARGE), "-o", "out.nc", before=die)
    process.communicate(timeout=120)
    assert process.returncode == -9
    expected, errors = sweep.run("study.toml"), cli("run", "study.toml", "-o", "out.nc").err
    assert (reused(errors), "damaged" in errors) == (expected.runs, False)
    assert_same_bits(xr.load_dataset("out.nc"), expected)


def test_a_summary_is_saved_while_it_runs_and_a_brief_cell_only_as_statistics(monkeypatch):
    study, sizes, compute = write(LARGE | SUMMARY), [], Job.compute
    monkeypatch.setattr(Job, "compute", lambda *task: sizes.append(journal_bytes("out.nc")) or compute(*task))
    monkeypatch.setattr(_saving, "_SECONDS_UNSAVED", 0)
    expected = sweep.run(study, "out.nc", workers=1)
    assert sizes == sorted(set(sizes))
    assert sizes[-1] > 7 * expected.runs
    monkeypatch.setattr(_saving, "_SECONDS_UNSAVED", 1e9)
    monkeypatch.setattr("sweep.store._checkpoint.Checkpoint.remove_all", lambda _: None)
    sweep.run(study, "out.nc", workers=3)
    assert 0 < journal_bytes("out.nc") < 0.05 * expected.runs
    monkeypatch.setattr(Job, "compute", None)
    assert_same_bits(sweep.run(study, "out.nc"), expected)
