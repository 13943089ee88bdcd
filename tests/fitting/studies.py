"""Small fits. Most share the two models here, so that few kernels are compiled."""

from pathlib import Path

SIR = """
name = "sir"
time_unit = "day"
infected = ["I"]
[parameters]
beta = 1.7
gamma = 0.5
N = 763
[define]
new_cases = "beta * S * I / N"
[equations]
S = "-new_cases"
I = "new_cases - gamma * I"
[initial]
S = "N - 1"
I = 1
[new_infections]
I = "new_cases"
"""

# y = b + a t, so that a normal prior and normal noise give a posterior in closed form.
LINE = """
name = "line"
time_unit = "day"
[parameters]
a = 1
b = 0
[equations]
y = "a"
[initial]
y = "b"
"""

# Boys in bed with influenza: BMJ 1978, 1:587, as read by De Vries et al. (2006).
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]

SCHOOL = {
    "model": "sir.toml",
    "seed": 1,
    "uncertain": {
        "beta": {"dist": "normal", "mean": 2, "sd": 1, "low": 0},
        "gamma": {"dist": "normal", "mean": 0.4, "sd": 0.5, "low": 0},
        "d": {"dist": "exponential", "mean": 0.2},
    },
    "solver": {"t_end": 14},
    "observations": {
        "in_bed": {
            "times": list(range(1, 15)),
            "values": IN_BED,
            "expected": "series(I)",
            "dist": "negative_binomial",
            "dispersion": "d",
        }
    },
}


def write_models(folder):
    (Path(folder) / "sir.toml").write_text(SIR)
    (Path(folder) / "line.toml").write_text(LINE)


def normal(mean=0, sd=1):
    return {"dist": "normal", "mean": mean, "sd": sd}


def line(uncertain, times, values, t_end=None, **keys):
    """Keys that are None are left out."""
    table = {"times": list(times), "values": list(values), "expected": "series(y)", "dist": "normal", "sd": 1}
    return {
        "model": "line.toml",
        "seed": 1,
        "uncertain": uncertain,
        "solver": {"t_end": t_end or max(times)},
        "observations": {"y": table | keys},
    }
