"""Small studies whose answers are known in closed form."""

MODEL = """
name = "decay"
time_unit = "day"
[parameters]
a = { value = 0.5, unit = "1/day", description = "decay rate" }
b = 0.5
c = 0.5
u = { value = 0, description = "effort" }
v = 0
w = 0
[equations]
y = "-(a + u) * y"
[initial]
y = { value = "1 + b", unit = "people" }
"""
FOLD_MODEL = """
name = "fold"
nonnegative = []
parameters = { r = 1, k = 2 }
equations = { x = "r - k * x^2" }
initial = { x = 1 }
"""
UNIFORM = {"a": [0, 1], "b": [0, 1], "c": [0, 1]}

# The indices of a + 2b are 0.2, 0.8 and 0, and P(a + 2b > x) = (3 - x)^2 / 4 for x from 2 to 3.
LINEAR = {
    "seed": 1,
    "uncertain": UNIFORM,
    "design": {"method": "sobol", "n": 4096},
    "grid": {"v": [0, 1], "u": {"start": 0, "stop": 2, "num": 5}},
    "outputs": {"Y": "a + 2 * b - u + v", "cost": "u^2 + 0.1 * v"},
    "thresholds": {"Y": [2.2]},
    "compare": {"outcome": "Y", "cost": "cost", "baseline": {"u": 0, "v": 0}},
}
DECAY = {
    "seed": 1,
    "uncertain": UNIFORM,
    "design": {"method": "sobol", "n": 256, "second_order": True},
    "solver": {"t_end": 4, "times": [0, 1, 2, 4], "rtol": 1e-10},
    "outputs": {"left": "series(y)", "product": "a * b"},
    "thresholds": {"left": [1]},
}

MARKUP = '<script>alert(1)</script> $\\frac{$ & "x"'
HOSTILE_MODEL = f"""
name = '<b>m</b>'
description = '{MARKUP}'
source = "</p><img src=x> \\u001b[31m \\u202e"
[parameters]
a = {{ value = 0.5, unit = "$/person$", description = '{MARKUP}' }}
"β" = 0.5
_c = 0.5
value = {{ value = 0, description = 'costs $5 or $x^$' }}
[equations]
y = "where(a<β, -a, _c) * y + value"
[initial]
y = 1
"""
GROUP = '=SUM(A1),"$x^$"'
HOSTILE = {
    "description": f"</title>{MARKUP}",
    "seed": 1,
    "uncertain": {"a": [0, 1], "β": [0, 1], "_c": [0, 1]},
    "design": {"method": "sobol", "n": 64, "groups": {GROUP: ["a", "β"]}},
    "grid": {"value": [0, 1]},
    "outputs": {"Y": "a + β * _c + value"},
}
