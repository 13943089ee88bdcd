"""Small systems whose equilibria and bifurcations are known in closed form."""

from sweep.model._model import model_from_text


def text_of(equations, parameters, initial=None, new=None, infected=None, disease_free=None, head=""):
    tables = {
        "parameters": parameters,
        "equations": equations,
        "initial": dict.fromkeys(equations, 1) | (initial or {}),
        "new_infections": new or {},
        "disease_free": disease_free or {},
    }
    lines = ['name = "test"', f"infected = {list(infected or new or [])}", head]
    for title, table in tables.items():
        lines += [f"[{title}]", *(f'"{key}" = {value!r}' for key, value in table.items())]
    return "\n".join(lines)


def system(*arguments, **keywords):
    return model_from_text(text_of(*arguments, **keywords), "test.toml")


def brusselator(b=3.0):
    return system({"x": "a - (b + 1) * x + x^2 * y", "y": "b * x - x^2 * y"}, {"a": 1.5, "b": b})


def lorenz(r=28.0):
    equations = {"x": "s * (y - x)", "y": "x * (r - z) - y", "z": "x * y - b * z"}
    return system(equations, {"s": 10, "r": r, "b": "8/3"})


def closed_sir(waning=0.0, beta=0.3):
    """With waning immunity, and without it a line of equilibria."""
    equations = {
        "S": "w * R - beta * S * I / N",
        "I": "beta * S * I / N - gamma * I",
        "R": "gamma * I - w * R",
    }
    parameters = {"beta": beta, "gamma": 0.1, "w": waning, "N": 1000}
    return system(equations, parameters, {"S": "N - 1", "I": 1, "R": 0}, {"I": "beta * S * I / N"})


def logistic_hosts(capacity=5.0):
    """Rosenzweig and MacArthur's predator and prey, read as an infection. At rest S = d h / (a - d) = 1."""
    new = "a * S * I / (h + S)"
    equations = {"S": f"r * S * (1 - S / K) - {new}", "I": f"{new} - d * I"}
    return system(equations, {"r": 1, "K": capacity, "a": 1.5, "h": 2, "d": 0.5}, new={"I": new})
