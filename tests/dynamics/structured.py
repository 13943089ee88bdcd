"""Models over sets, and their equilibria by plain iteration."""

import numpy as np

import sweep

AGES = 16
RATES = {"beta": 0.035, "sigma": 0.25, "gamma": 0.18, "omega": 0.005}


def world(patches):
    age, patch = np.arange(AGES), np.arange(patches)
    contacts = 0.3 + 3 * np.exp(-abs(age[:, None] - age) / 1.5) * (1 - age[:, None] / 30)
    travel = np.eye(patches) + 0.02 / (1 + abs(patch[:, None] - patch))
    return 1e4 * (2 - age / 10), contacts, travel / travel.sum(1, keepdims=True)


def seirs(patches, boost="", **parameters):
    """SEIRS by age and place, in closed groups: 64 states for each patch. `boost` ends the incidence."""
    people, contacts, travel = world(patches)
    arrays = {"N[age]": people.tolist(), "C[age, age]": contacts.tolist(), "T[patch, patch]": travel.tolist()}
    here = "[patch, age]"
    return sweep.load_model(
        {
            "name": "seirs",
            "infected": ["E", "I"],
            "sets": {"age": [f"{5 * a}-{5 * a + 4}" for a in range(AGES)], "patch": patches},
            "parameters": RATES | arrays | parameters,
            "define": {
                f"mixed{here}": "sum(C[age, b] * I[patch, b] / N[b] for b in age)",
                f"new{here}": f"beta * S{here} * sum(T[patch, q] * mixed[q, age] for q in patch){boost}",
            },
            "flows": {
                f"S{here} -> E{here}": f"new{here}",
                f"E{here} -> I{here}": f"sigma * E{here}",
                f"I{here} -> R{here}": f"gamma * I{here}",
                f"R{here} -> S{here}": f"omega * R{here}",
            },
            "initial": {f"S{here}": "N[age] - 1", f"E{here}": 0, f"I{here}": 1, f"R{here}": 0},
        }
    )


def seirs_prevalence(patches, nu=0, **rates):
    """I by patch and age at the top equilibrium, if incidence is times 1 + nu I / N of the first group."""
    (people, contacts, travel), p = world(patches), RATES | rates
    share, cycle = np.ones((patches, AGES)), 1 / p["sigma"] + 1 / p["gamma"] + 1 / p["omega"]
    for _ in range(20_000):
        force = p["beta"] * (travel @ share @ contacts.T) * (1 + nu * share[0, 0])
        share = force / (1 + force * cycle) / p["gamma"]
    return share * people
