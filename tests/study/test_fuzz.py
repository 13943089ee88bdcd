"""However a study file is damaged, it is planned or refused with an InputError."""

import random
import re
import tomllib
from datetime import date, datetime, time
from pathlib import Path

import pytest
import tomli_w

from sweep import InputError, Study
from sweep.engine._job import Job
from sweep.store._schema import coordinates
from sweep.study._planning import plan_from_document
from sweep.study._study import plan_of
from tests.study.files import AGES, study_file

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

STUDY = """
sets.old = ["40-64", "65+"]
[parameters]
q = "base * T / 20 * (1 - cut)"
cut = { value = 0, min = 0, max = 1, unit = "1" }
"N[age]" = { file = "people.csv", column = "people" }
[initial]
"I['65+']" = 1
[data.T]
times = [2021-01-01, 2021-06-01]
values = [20, 25]
lag = "delay"
outside = "hold"
[events.jab]
at = { start = "begin", every = 7, stop = 2021-03-01 }
set = { "S[old]" = "0.9 * S[old]" }
[events.closure]
when = "sum(I) > 100"
set = { cut = 0.5 }
[schedule]
gamma = { times = [2021-02-01, 60], values = [0.25, 0.3] }
[uncertain]
base = { dist = "lognormal", median = 0.03, sigma = 0.1 }
"v[age]" = { dist = "uniform", low = 0, high = [0.1, 0.2, 0.3, 0.4] }
delay = { dist = "choice", values = [0, 7], weights = [1, 2] }
[grid]
begin = { start = 2021-01-10, stop = 2021-02-10, every = "month" }
"C[1, 2]" = [1, 3]
[scenarios.nothing]
events = { jab = false, closure = { when = "t > 5" } }
schedule.gamma = false
[scenarios.warm]
parameters = { T = "T + 2", "v[age]" = "v[age] / 2" }
[design]
method = "sobol"
n = 8
groups = { slow = ["delay", "v[1]"] }
[solver]
t_start = 2021-01-01
t_end = 2021-04-01
times = { every = 7 }
[outputs]
cases = "integral(sum(new_cases))"
"weekly[age]" = "incidence(new_cases[age])"
rounds = "count(jab)"
[thresholds]
cases = [10]
[compare]
outcome = "cases"
baseline = { scenario = "nothing", begin = 2021-01-10 }
"""
ODD = [
    *(0, -1, 1.5, 10**30, 1e308, float("nan"), float("inf"), True, False, [], {}, [[]], [{}], [1, 2, 3, 4]),
    *(
        "",
        " ",
        "t",
        "I",
        "v",
        "age",
        "T",
        "1/0",
        "month",
        "v[",
        "v[age]",
        "x/y",
        "people.csv",
        "\0",
        "é" * 300,
    ),
    *(date(1, 1, 1), date(9999, 12, 31), datetime(2021, 1, 5, 12), time(12), "2021-13-01", "01/02/2021"),
    *({"file": "people.csv"}, {"R0": 2}, {"value": 1}, {"at": 1}, {"active": False}, "endemic(S[1])"),
]


def slots(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


def damaged(text, rng):
    if rng.random() < 0.2:
        parts = re.findall(r"\w+|\W", text)
        parts[rng.randrange(len(parts))] = rng.choice(["", *parts])
        return "".join(parts)
    data = tomllib.loads(text)
    node, key = rng.choice([*slots(data)])
    other, name = rng.choice([*slots(tomllib.loads(text))])
    action = rng.randrange(5)
    if action == 0:
        del node[key]
    elif action == 1 and isinstance(node, dict):
        node[str(rng.choice([name, name, rng.choice(ODD)]))] = (
            node.pop(key) if rng.random() < 0.5 else node[key]
        )
    else:
        node[key] = other[name] if action == 2 else rng.choice(ODD)
    return tomli_w.dumps(data)


@pytest.mark.parametrize("seeds", [range(250), pytest.param(range(250, 1250), marks=pytest.mark.slow)])
def test_a_damaged_study_is_planned_or_refused(seeds):
    Path("people.csv").write_text("age,people\n0-14,100\n15-39,200\n40-64,300\n65+,400\n")
    path = Path(study_file(STUDY, AGES))
    whole, accepted = path.read_text(encoding="utf-8"), 0
    assert Study(path).runs == 2 * 2 * 2 * 8 * 5
    for seed in seeds:
        path.write_text(damaged(whole, random.Random(seed)), encoding="utf-8")
        try:
            plan = Job(plan_of(Study(path))).study
        except InputError as error:
            assert re.match(r"\S+\.(toml|csv)", str(error)), seed
            continue
        accepted += 1
        assert coordinates(plan_from_document(plan.source.document())).identical(coordinates(plan)), seed
    assert 0.05 < accepted / len(seeds) < 0.6
