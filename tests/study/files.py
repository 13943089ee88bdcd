"""Studies as their authors write them."""

from pathlib import Path
from textwrap import dedent

SIR = """
name = "sir"
time_unit = "day"
infected = ["I"]
parameters = { beta = 0.5, gamma = 0.1, N = 1e5, mu = 0, p = 0 }
define.new_cases = "beta * S * I / N"
equations = { S = "mu * (1 - p) * N - new_cases - mu * S", I = "new_cases - (gamma + mu) * I" }
initial = { S = "N - I", I = 10 }
new_infections.I = "new_cases"
"""

AGES = """
name = "ages"
time_unit = "day"
infected = ["I"]
sets.age = ["0-14", "15-39", "40-64", "65+"]
[parameters]
q = 0.03
gamma = 0.2
"v[age]" = { value = 0, min = 0, max = 1, unit = "1", description = "share vaccinated" }
"N[age]" = [2e5, 3e5, 3.5e5, 1.5e5]
"C[age, age]" = [[8, 3, 1, 0.5], [2, 9, 4, 1], [0.6, 3, 7, 1.5], [0.4, 1, 2, 3]]
[define]
"new_cases[age]" = "q * S[age] * sum(C[age, b] * I[b] / N[b] for b in age)"
[equations]
"S[age]" = "-new_cases[age]"
"I[age]" = "new_cases[age] - gamma * I[age]"
[initial]
"S[age]" = "(1 - v[age]) * N[age] - I[age]"
"I[age]" = 5
[new_infections]
"I[age]" = "new_cases[age]"
"""


def study_file(text, model=SIR):
    Path("model.toml").write_text(model, encoding="utf-8")
    Path("study.toml").write_text(f'model = "model.toml"\nseed = 1\n{dedent(text)}', encoding="utf-8")
    return "study.toml"
