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


def superinfection():
    """Two strains, of which I takes over hosts of J."""
    new = {"I": "b1 * S * I + s * I * J", "J": "b2 * S * J"}
    equations = {
        "S": "m - b1 * S * I - b2 * S * J - m * S",
        "I": new["I"] + " - (g + m) * I",
        "J": new["J"] + " - (g + m) * J - s * I * J",
    }
    return system(equations, {"m": 0.02, "b1": 0.3, "b2": 0.6, "g": 0.1, "s": 0.8}, new=new)


def crowded():
    """Ten states and a counter, with density-dependent deaths and no [disease_free] table."""
    hosts = "(S + E + I + R + V)"
    death, vector_death = f"(m + k * {hosts})", "(mv + kv * (X + Y + Z))"
    new = {"E": f"a * S * Z / {hosts}", "Y": f"c * X * I / {hosts}"}
    equations = {
        "S": f"r * {hosts} - {new['E']} - ({death} + v) * S + w * (R + V)",
        "V": f"v * S - ({death} + w) * V",
        "E": f"{new['E']} - (s + {death}) * E",
        "I": f"s * E - (g + 0.001 + {death}) * I",
        "R": f"g * I - (w + {death}) * R",
        "eggs": "f * (X + Y + Z) - 0.4 * eggs",
        "L": "0.3 * eggs - (0.2 + 1e-6 * L) * L",
        "X": f"0.1 * L - {new['Y']} - {vector_death} * X",
        "Y": f"{new['Y']} - (0.1 + {vector_death}) * Y",
        "Z": f"0.1 * Y - {vector_death} * Z",
        "cases": "s * E",
    }
    human = {"r": 1e-4, "m": 4e-5, "k": 6e-10, "a": 0.4, "v": 1e-3, "w": 3e-3, "s": 0.2, "g": 0.15}
    initial = dict.fromkeys(equations, 0) | {"S": 5e4, "I": 5, "eggs": 1e5, "L": 1e5, "X": 1e5}
    return system(equations, human | {"c": 0.4, "f": 3, "mv": 0.08, "kv": 1e-8}, initial, new, [*"EIYZ"])
