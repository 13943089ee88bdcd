"""Whatever a model says, it loads or raises InputError."""

import contextlib
import copy
import datetime as dt
import os
import random
import re
import warnings

import pytest

from sweep import InputError, load_model
from sweep._errors import Place
from sweep.model._model import definition_of, model_from_text
from sweep.model._outputs import parse_outputs

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 80))
MODEL = {
    "time_unit": "day",
    "origin": "2021-01-01",
    "infected": ["I"],
    "nonnegative": ["S[1]"],
    "sets": {"age": ["a", "b"], "stage": 2},
    "parameters": {
        "q": {"R0": 2, "at": {"cut": 0}},
        "cut": {"value": 0.1, "min": 0, "max": "1/2"},
        "N[age]": [10, "2 * 10"],
        "C[age, b in age]": [[1, 2], [3, 4]],
        "C['a', 2]": "cut",
    },
    "data": {"T[age]": {"times": [0, 9], "values": [[1, 2], [3, 4]], "lag": "C[1, 1]", "outside": "repeat"}},
    "define": {"f[age]": "q * T[age] * sum(C[age, b] * I[b, s] / N[b] for b in age for s in stage if s < 3)"},
    "equations": {"x": "where(t > 2021-02-01 and not x == 1, max(N), x % 2)"},
    "flows": {"S[age] -> I[age, 1]": "f[age] * S[age]", "on: I[age, stage] -> I[age, stage + 1]": 1},
    "initial": {"S": {"value": "endemic(S[age])", "guess": 1}, "I": 0, "I['a', 1]": 1, "x": 0},
    "events": {
        "e[age]": {"when": "I[age, 1] > 2", "set": {"S[age]": 0, "cut": 0.2}, "priority": "age"},
        "f": {"at": {"start": dt.date(2021, 3, 1), "every": 7, "stop": 199}, "set": {"N": [1, 2]}},
    },
    "disease_free": {"S[age]": "N[age]"},
    "presets": {"p": {"parameters": {"N": 1}, "initial": {"x": 2}}},
}
OUTPUTS = {
    "y[age]": "integral(f[age], 0, 2021-03-01) / N[age] + count(e[age])",
    "z": "sum(y) + first_time(x > 1) + elasticity(R0, N['a']) + critical(cut, 0, 1)",
}
TOKEN = re.compile(r"\w+|'\w*'|->|\S")
WORDS = [
    *TOKEN.findall(re.sub(r"'([^']{2,})'", r"\1", repr([MODEL, OUTPUTS]))),
    *("1e999", "0", "-1", "1.5", "2021-13-45", "4/5/2021", "'", '"', "\0", "\u00b5", "t", "pi", "9" * 400),
    *("^", "factorial", "xor", "prod", "R0", "\u00b2", "@", "~", "\n"),
]
ODD = [
    [],
    {},
    "",
    True,
    -1,
    0,
    1e308,
    10**30,
    float("nan"),
    float("inf"),
    [[]],
    [None],
    dt.time(1),
    {"file": 1},
]


def slots(value):
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots(value[key])


def reworded(text, generator):
    tokens = TOKEN.findall(text)
    at = generator.randrange(len(tokens) + 1)
    tokens[at : at + generator.randrange(2)] = generator.choices(WORDS, k=generator.randrange(3))
    return " ".join(tokens)


def mutated(content, generator):
    content = copy.deepcopy(content)
    for _ in range(generator.choice([1, 1, 2])):
        places = list(slots(content))
        (holder, key), (other, other_key) = generator.choices(places, k=2)
        kind = generator.randrange(7)
        if kind == 0:
            del holder[key]
        elif kind == 1:
            holder[key] = copy.deepcopy(other[other_key])
        elif kind in (2, 3) and isinstance(key, str):
            holder[reworded(key, generator) if kind == 2 else str(other_key)] = holder.pop(key)
        elif kind > 4 and isinstance(holder[key], str | int | float):
            holder[key] = reworded(str(holder[key]), generator)
        else:
            holder[key] = copy.deepcopy(generator.choice(ODD))
    return content


def loads(load, *args):
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.filterwarnings("ignore", message=".*counted in days")
        load(*args)
        return True
    return False


@pytest.mark.parametrize("seed", range(3))
def test_changed_models(seed):
    generator = random.Random(seed)
    outcomes = {loads(load_model, mutated(MODEL, generator)) for _ in range(ROUNDS)}
    assert outcomes == {True, False}


def test_changed_text():
    generator, text, outcomes = random.Random(0), definition_of(load_model(MODEL)).text, set()
    for _ in range(ROUNDS):
        at = generator.randrange(len(text))
        changed = text[:at] + generator.choice(WORDS) + text[at + generator.randrange(4) :]
        outcomes.add(loads(model_from_text, changed, "m.toml"))
    assert outcomes == {True, False}


def test_changed_outputs():
    generator, system = random.Random(0), definition_of(load_model(MODEL)).system
    outcomes = {
        loads(parse_outputs, mutated(OUTPUTS, generator), system, Place("s")) for _ in range(4 * ROUNDS)
    }
    assert outcomes == {True, False}
