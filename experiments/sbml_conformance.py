"""Which SBML files does episweep get right, which does it refuse, and does it get any wrong?

    python -m experiments.sbml_conformance FOLDER [CASE ...]

FOLDER holds `suite/` and `biomodels/`, or the archive `sbml.tar.xz` of both. `suite/` has cases of the SBML
semantic test suite, listed in `index.csv`. `biomodels/` has ID.xml, with amounts in ID-reference.csv.
The exit code is 1 if any answer is wrong.
"""

import contextlib
import csv
import io
import sys
import tarfile
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import libsbml
import numpy as np

import sweep
from sweep.cli._app import main as command

Verdict = tuple[str, str]


def table(path: Path) -> tuple[list[str], np.ndarray]:
    headings, *rows = (row for row in csv.reader(path.read_text(encoding="utf-8").splitlines()) if row)
    return [each.strip() for each in headings[1:]], np.array(rows, dtype=float)


def meaning(model: libsbml.Model, name: str, as_amount: bool) -> str:
    species = model.getSpecies(name)
    if species is None:
        return name
    home = model.getCompartment(species.getCompartment())
    if home.getSpatialDimensionsAsDouble() == 0 or species.getHasOnlySubstanceUnits() == as_amount:
        return name
    return f"{name} {'*' if as_amount else '/'} {home.getId()}"


def judged(
    source: Path, texts: Sequence[str], rows: np.ndarray, allowed: np.ndarray, **solver: float
) -> Verdict:
    times, expected = rows[:, 0], rows[:, 1:]
    outputs = {f"column_{at}": f"series({text})" for at, text in enumerate(texts)}
    try:
        with warnings.catch_warnings(action="ignore"):
            result = sweep.load_model(source).evaluate(outputs, t_end=times[-1], times=times, **solver)
    except sweep.InputError as error:
        return "refused", str(error).splitlines()[0].removeprefix(f"{source}: ")
    if status := int(result["status"].item()):
        return (
            "refused",
            f"the run ends with the status {result['status'].attrs['flag_meanings'].split()[status]}",
        )
    found = np.column_stack([result[name].values[0] for name in outputs])
    with np.errstate(invalid="ignore"):
        is_right = (abs(found - expected) <= allowed) | (found == expected)
    if is_right.all():
        return "pass", ""
    row, column = np.argwhere(~is_right)[0]
    return (
        "wrong",
        f"{texts[column]} at t = {times[row]:g} is {found[row, column]}, not {expected[row, column]}",
    )


def suite_case(source: Path, case: str) -> Verdict:
    lines = source.with_name(f"{case}-settings.txt").read_text(encoding="utf-8").splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    _, rows = table(source.with_name(f"{case}-results.csv"))
    # The printed times are rounded, and an event can fall on one.
    rows[:, 0] = float(settings["start"]) + np.arange(len(rows)) * float(settings["duration"]) / int(
        settings["steps"]
    )
    names, amounts = (settings[key].replace(",", " ").split() for key in ("variables", "amount"))
    document = libsbml.readSBMLFromFile(str(source))
    texts = [meaning(document.getModel(), name, name in amounts) for name in names]
    return judged(
        source, texts, rows, float(settings["absolute"]) + float(settings["relative"]) * abs(rows[:, 1:])
    )


def published_case(source: Path, imported: bool) -> Verdict:
    names, rows = table(source.with_name(f"{source.stem}-reference.csv"))
    document = libsbml.readSBMLFromFile(str(source))
    texts = [meaning(document.getModel(), name, as_amount=True) for name in names]
    with tempfile.TemporaryDirectory() as folder:
        if imported:
            written = Path(folder) / "model.toml"
            with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
                command(["import", str(source), "-o", str(written)])
            source = written
        return judged(source, texts, rows, 1e-6 * abs(rows[:, 1:]).max(axis=0))


def cases(folder: Path) -> Iterator[tuple[str, str, Callable[[], Verdict]]]:
    with (folder / "suite" / "index.csv").open(encoding="utf-8") as index:
        for row in csv.DictReader(index):
            yield (
                row["set"],
                row["case"],
                partial(suite_case, folder / "suite" / row["case"] / row["xml"], row["case"]),
            )
    for source in sorted((folder / "biomodels").glob("*.xml")):
        yield "published", source.stem, partial(published_case, source, False)
        yield "published, after import", source.stem, partial(published_case, source, True)


def main(folder: Path, only: Sequence[str]) -> int:
    counts: dict[str, Counter[str]] = {}
    with tempfile.TemporaryDirectory() as unpacked, ProcessPoolExecutor() as pool:
        if not (folder / "suite").is_dir():
            with tarfile.open(folder / "sbml.tar.xz") as archive:
                archive.extractall(folder := Path(unpacked), filter="data")
        chosen = [each for each in cases(folder) if not only or {*each[:2]} & {*only}]
        for (group, case, _), future in [(each, pool.submit(each[2])) for each in chosen]:
            verdict, reason = future.result()
            counts.setdefault(group, Counter())[verdict] += 1
            if reason:
                print(f"{case} {verdict}: {reason}", flush=True)
    print("\n| cases | in all | pass | refused | wrong |\n| --- | --- | --- | --- | --- |")
    for group, count in counts.items():
        print(f"| {group} | {count.total()} | {count['pass']} | {count['refused']} | {count['wrong']} |")
    return int(any(count["wrong"] for count in counts.values()))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]))
