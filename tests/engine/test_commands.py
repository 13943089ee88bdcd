"""sweep run, check and show, as users see them."""

import io
import re
import sys
from pathlib import Path

import pytest
import xarray as xr

from sweep.engine import _progress
from sweep.store._output import write_dataset
from tests.engine.studies import DECAY, PLACES, SUMMARY, files, start, write


def row(text, first):
    """The words of the first table row that starts with these words."""
    return next(
        words for words in map(str.split, text.splitlines()) if words[: len(first.split())] == first.split()
    )


def test_run_writes_to_results_and_prints_what_show_prints(cli):
    ran = cli("run", write(PLACES, "places.toml"))
    assert (ran.code, ran.err, files("results")) == (0, "", ["places.nc"])
    shown = cli("show", "results/places.nc")
    assert ran.out == f"{shown.out}\nWrote results/places.nc\n"
    assert "98,304, none failed" in shown.out
    assert "Sobol indices at g = 1, h = 4: converged" in shown.out
    assert [row(shown.out, "a")[column] for column in (1, 4)] == ["0.500", "0.500"]
    assert [float(word) for word in row(shown.out, "2 4")[2:]] == pytest.approx(
        [421, 420.3, 421, 421.7, 0.5], abs=0.003
    )


def test_a_repeat_gets_its_own_file_with_the_same_content(cli):
    assert cli("run", write(PLACES), "-q").out == ""
    assert cli("run", "results/study.nc").code == 0
    xr.testing.assert_identical(
        *(xr.load_dataset(f"results/{name}.nc") for name in ("study", "study-repeat"))
    )


def test_failed_runs_exit_3_with_the_result_written(cli):
    ran = cli("run", write(PLACES | {"outputs": {"z": "log(a + g - 1.25)"}}))
    assert (ran.code, files("results")) == (3, ["study.nc"])
    assert "8,192 FAILED (8,192 not_finite)" in ran.out
    assert "none, because some runs failed" in ran.out
    assert ran.err.startswith("warning: 8,192 of 98,304 runs failed")
    assert "converged" in cli("show", "results/study.nc", "--at", "g=2").out


def test_strict_exits_4_with_the_result_written_if_any_cell_has_not_converged(cli):
    assert cli("run", write(PLACES), "--strict").code == 0
    rough = write(PLACES | {"grid": {"g": [1, 400]}, "outputs": {"z": "(a * 2 * b)^g"}}, "rough.toml")
    assert (cli("run", rough, "--strict").code, files("results")) == (4, ["rough.nc", "study.nc"])
    assert cli("run", rough).code == 0


HUGE = {"design": {"method": "sobol", "n": 2**28}, "grid": {"g": list(range(900))}}


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"outputs": {"z": "a + bb"}}, 'unknown name "bb"'),
        ({"design": {"method": "lhs", "n": 4}}, "PRCC"),
        (HUGE | {"outputs": {f"z{i}": "a * b * g" for i in range(200)}, "thresholds": None}, "PB of disk"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, command, change, message):
    outcome = cli(command, write(PLACES | change))
    assert (outcome.code, outcome.out, files()) == (2, "", [])
    assert message in outcome.err


def test_a_policy_study_is_checked_but_not_run(cli):
    policy = {"controls": {"g": [0, 1], "h": [0, 1]}, "minimize": "z"}
    study = write(
        PLACES | {"grid": None, "thresholds": None, "design": {"method": "lhs", "n": 50}, "policy": policy}
    )
    ran, checked = cli("run", study), cli("check", study)
    assert (ran.code, checked.code) == (2, 0)
    assert "sweep optimize" in ran.err
    assert "sweep optimize" in checked.out


def test_check_counts_the_runs_and_the_bytes(cli):
    checked = cli("check", write(DECAY))
    assert (checked.code, files()) == (0, [])
    assert row(checked.out, "runs") == ["runs", "24,576"]
    assert "microseconds a run" in checked.out
    cli("run", "study.toml")
    amount, unit = row(checked.out, "bytes")[2:4]
    estimate = float(amount) * {"kB,": 1e3, "MB,": 1e6}[unit]
    assert estimate == pytest.approx(Path("results/study.nc").stat().st_size, rel=0.1)


def test_check_accepts_as_a_summary_what_no_disk_could_hold(cli):
    checked = cli("check", write(PLACES | HUGE | SUMMARY | {"outputs": {"z": "a * b * g"}}), "--no-time")
    assert row(checked.out, "runs") == ["runs", "966,367,641,600"]


def test_show_picks_cells_times_and_outputs(cli):
    cli("run", write(DECAY))
    whole = cli("show", "results/study.nc").out
    assert "Sobol indices over all times at k = 0.1" in whole
    assert row(whole, "solver") == ["solver", "rk4"]
    part = cli("show", "results/study.nc", "--at", "k=2/5", "--at", "time=1.2", "--only", "path").out
    assert "final(y)" not in part
    assert "Sobol indices at k = 0.4, time = 1:" in part
    assert row(part, "0.4 1")[2] == "1.005"  # 1.5 exp(-0.4)
    assert row(part, "b")[4] == "0.800"


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--at=G=1", 'Did you mean "g"'),
        ("--at=g=7", "Choose from 1 to 3"),
        ("--at=g", "NAME=VALUE"),
        ("--only=Z", 'Did you mean "z"'),
    ],
)
def test_show_refuses_what_the_result_lacks(cli, option, message):
    cli("run", write(PLACES))
    outcome = cli("show", "results/study.nc", option)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_show_explains_a_result_that_was_cut_down(cli):
    cli("run", write(PLACES))
    write_dataset(xr.load_dataset("results/study.nc").drop_vars("z_mean"), "cut.nc")
    outcome = cli("show", "cut.nc")
    assert outcome.code == 2
    assert "missing or damaged" in outcome.err


@pytest.mark.parametrize(
    ("change", "title", "first", "expected"),
    [
        ({"design": {"method": "lhs", "n": 500}}, "Partial rank correlations", "a", r"0\.9\d\d .* <0\.001"),
        ({"design": {"method": "morris", "n": 20}}, "Morris effects", "b", r"^b 1 1 "),
        ({"design": {"method": "fast", "n": 257}}, "eFAST indices", "a", r"^a 0\.(49|50)"),
        (
            {"design": {"method": "sobol", "n": 1024, "second_order": True}},
            "strongest pairs",
            "a, b",
            r"0\.000 ±",
        ),
        ({"analysis": {"methods": ["pawn"]}}, "PAWN indices", "a", r"^a 0\.500"),
        (SUMMARY, "only the summary is stored", "a", r"^a 0\.500"),
        ({"design": None, "uncertain": None}, "runs    6", "3 5", r"^3 5 531\.5$"),
    ],
)
def test_each_design_has_its_table(cli, change, title, first, expected):
    text = cli("run", write(PLACES | change)).out
    assert title in text
    assert re.search(expected, " ".join(row(text, first)))


def test_a_large_grid_is_thinned_and_says_so(cli):
    grid = {"g": list(range(30)), "h": list(range(20))}
    text = cli("run", write(PLACES | {"grid": grid, "design": {"method": "sobol", "n": 16}})).out
    assert len(text.splitlines()) < 35
    assert row(text, "29 19")
    assert "There are 600 cells. To see others: sweep show RESULT --at g=29" in text


def test_a_converged_first_cell_does_not_hide_the_others(cli):
    cli("run", write(PLACES | {"grid": {"g": [1, 400]}, "outputs": {"z": "(a * 2 * b)^g"}}))
    assert "g = 1: converged (not converged in 1 of 2 cells)" in cli("show", "results/study.nc").out
    assert "g = 400: not converged, and no allowed n" in cli("show", "results/study.nc", "--at", "g=400").out


def test_show_knows_the_results_of_other_commands(cli):
    policy = {"controls": {"g": [0, 1]}, "minimize": "z"}
    study = {"model": "decay.toml", "outputs": {"z": "(g - 0.25)^2 + 1"}, "policy": policy}
    assert cli("optimize", write(study), "-o", "best.nc").code == 0
    shown = cli("show", "best.nc")
    assert (shown.code, "0.25" in shown.out) == (0, True)
    assert cli("show", "best.nc", "--only", "z").code == 2


def test_users_text_stays_text(cli):
    text = cli("run", write(PLACES | {"description": "[red]x[/blue] :smile: \x1b[2J"})).out
    assert text.startswith("[red]x[/blue] :smile: ?[2J\n")


def test_a_terminal_without_unicode_gets_ascii(cli, monkeypatch):
    cli("run", write(PLACES | {"description": "β"}))
    narrow = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", narrow)
    assert cli("show", "results/study.nc").code == 0
    assert re.search(rb"0\.500 \+- 0\.0\d\d .* #{8}", narrow.buffer.getvalue())


def test_a_log_gets_plain_lines_with_rate_and_time_left(cli, monkeypatch):
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_FIRST_LINE", 0)
    lines = cli("run", write(PLACES)).err.splitlines()
    assert all(
        re.fullmatch(r"[\d,]+ of 98,304 runs \(\d+%\), [\d,]+ runs/s, [\d.]+ s left", line) for line in lines
    )
    assert lines[-1].startswith("98,304 of")


def test_a_terminal_gets_a_bar(cli, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TTY_INTERACTIVE", "1")
    terminal = sys.stderr
    monkeypatch.setattr(type(terminal), "isatty", lambda stream: stream is terminal, raising=False)
    assert re.search(r"100%.*98,304 runs, [\d,]+ runs/s", cli("run", write(PLACES)).err)


REPORT_IMPORTS = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"


def imported_by(*arguments):
    process = start(*arguments, before=REPORT_IMPORTS)
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors
    return set(errors.split())


def test_help_imports_nothing_heavy():
    heavy = {
        "numpy",
        "numba",
        "scipy",
        "sympy",
        "xarray",
        "pandas",
        "dask",
        "netCDF4",
        "SALib",
        "matplotlib",
        "pydantic",
    }
    loaded = imported_by("--help")
    assert "sweep.cli._commands.run" in loaded
    assert not heavy & loaded


def test_a_warm_run_imports_only_what_it_uses(cli):
    cli("run", write(DECAY))
    loaded = imported_by("run", "study.toml")
    assert "netCDF4" in loaded
    assert not {"sympy", "scipy.stats", "SALib", "matplotlib", "distributed"} & loaded
