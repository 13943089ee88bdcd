"""Which gains of the infected states are new infections. SBML does not say."""

import warnings
from collections.abc import Iterator, Sequence

from sweep._errors import Place, SweepWarning, suggest
from sweep.language._sbml.equations import NetworkEquations
from sweep.language._sbml.maths import Maths, call, total


def infected_states(names: Sequence[str], equations: NetworkEquations) -> list[str]:
    states = [equations.amounts.get(each, each) for each in names]
    for each in states:
        if each not in equations.states:
            raise Place("--infected").error(f'"{each}" is not a state. {suggest(each, equations.states)}')
    return list(dict.fromkeys(states))


def new_infections(infected: Sequence[str], equations: NetworkEquations, place: Place) -> dict[str, Maths]:
    """Return the table [new_infections], which is empty if the flows already say the same."""
    members, healthy = set(infected), set(equations.states).difference(infected)
    moving = {flow.reaction for flow in equations.transfers if flow.source in members}
    plain = [flow for flow in equations.transfers if flow.target in members and flow.source in healthy]
    found: dict[str, list[Maths]] = {}
    for flow in equations.transfers:
        is_made = flow.target in members and flow.reaction not in moving
        if flow in plain or (is_made and equations.written_out(flow.rate).names & members):
            found.setdefault(flow.target, []).append(flow.rate)
    terms = {
        key: list(_signed_terms(rate)) for key in infected if (rate := equations.network.symbols[key].rate)
    }
    losses = {term for each in terms.values() for term, sign in each if sign < 0}
    for key, each in terms.items():
        for term, sign in each:
            used = equations.written_out(term).names
            if sign > 0 and term not in losses and used & members and used & healthy:
                found.setdefault(key, []).append(term)
    if not found:
        raise place.error(
            f"no new infections of {', '.join(infected)} were found. Check --infected; or import without "
            "it, and add `infected` and [new_infections] to the model file."
        )
    table = {key: total(each) for key, each in found.items()}
    if sum(map(len, found.values())) == len(plain):
        infecting = {
            label
            for label, flow in equations.flows.items()
            if any(n < 0 and k in healthy for k, n in flow.changes.items())
            and any(n > 0 and k in members for k, n in flow.changes.items())
        }
        is_implied = infecting == {each.reaction for each in plain}
        return {} if is_implied and all(len(equations.flows[k].changes) == 2 for k in infecting) else table
    message = (
        "not every infection is a transfer from an uninfected state. Check [new_infections]: R0 rests on it."
    )
    warnings.warn(f"{place}: {message}", SweepWarning, stacklevel=2)
    return table


def _signed_terms(formula: Maths, sign: int = 1) -> Iterator[tuple[Maths, int]]:
    """Yield the terms with their signs. Products are multiplied out, so (beta * S - gamma) * I has two."""
    if formula.op in ("+", "neg"):
        for arg in formula.args:
            yield from _signed_terms(arg, sign if formula.op == "+" else -sign)
        return
    for at, arg in enumerate(formula.args if formula.op == "*" else formula.args[: formula.op == "/"]):
        parts = list(_signed_terms(arg))
        if any(inner < 0 for _, inner in parts) and not any(part.op == "number" for part, _ in parts):
            for part, inner in parts:
                rebuilt = call(formula.op, *formula.args[:at], part, *formula.args[at + 1 :])
                yield from _signed_terms(rebuilt, sign * inner)
            return
    is_negative = any(arg.op == "number" and float(arg.value) < 0 for arg in formula.args)
    yield formula, -sign if is_negative and formula.op == "*" else sign
