"""A proof that a model of plain mass action has at most one endemic equilibrium for each set of strains.

Let the rates be linear but for incidences, each a susceptible state S times a force that is linear in the
infected states. Let each S belong to a group of its own, which no flow from another S enters, and to which
no more returns than has left. At rest S then falls linearly with its incidence, so the incidence is concave
in the force, and the forces are a fixed point of a concave, increasing map. Such a map has at most one
positive fixed point for each set of strains that are present, and has it only if they can invade.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from kernels.equilibria.problem import EquilibriumProblem
from kernels.expr import FALSE, ONE, ZERO, Expr, Without, all_of, bits_of, total, walk
from kernels.steady.graph import reach

_ROUNDING = 1e-12


class _Unproved(Exception):
    """The rates are not of that form."""


@dataclass(frozen=True)
class _Incidence:
    susceptible: str
    force: Expr


Form = dict[str | _Incidence, Expr]  # the coefficient of each state and incidence; the constant is left out


@lru_cache(maxsize=16)
def uniqueness(problem: EquilibriumProblem) -> Expr:
    """Return the condition under which the proof holds, in the inputs and the disease-free state."""
    try:
        return all_of(dict.fromkeys(_Proof(problem).conditions()))
    except _Unproved:
        return FALSE


class _Proof:
    def __init__(self, problem: EquilibriumProblem) -> None:
        self._problem, self._states = problem, bits_of(problem.rhs)
        self._divisors: dict[Expr, None] = {}
        self._forces: set[Expr] = set()
        for node in walk(problem.rhs.values(), skip=Without(self._states)):
            if self._is_force(node):
                self._forces.add(node)
        self._forms = {name: self._form(rate) for name, rate in problem.rhs.items()}

    def conditions(self) -> Iterator[Expr]:
        infected = self._problem.infected
        feeds: dict[str, set[str]] = {name: set() for name in self._forms}
        flows: dict[str, dict[Expr, dict[str, Expr]]] = defaultdict(lambda: defaultdict(dict))
        for name, form in self._forms.items():
            for term, coefficient in form.items():
                if isinstance(term, _Incidence):
                    flows[term.susceptible][term.force][name] = coefficient
                elif name in infected and term not in infected:
                    raise _Unproved
                feeds[term.susceptible if isinstance(term, _Incidence) else term].add(name)
        for susceptible, forces in flows.items():
            group = reach(feeds, [susceptible])
            if sum(name in flows for name in group) > 1:
                raise _Unproved
            fed_by = {name: [term for term in self._forms[name] if isinstance(term, str)] for name in group}
            cycle = reach(fed_by, [susceptible])
            yield from self._incidence_conditions(susceptible, forces, cycle)
            yield from self._cycle_conditions(cycle)
        for divisor in list(self._divisors):
            yield from self._constant_total(divisor)

    def _incidence_conditions(
        self, susceptible: str, forces: Mapping[Expr, Mapping[str, Expr]], cycle: list[str]
    ) -> Iterator[Expr]:
        """S loses what the entry states gain. Several forces count as one if they all lead the same way."""
        receivers = {name for shares in forces.values() for name in shares} - {susceptible}
        if not receivers <= self._problem.entries or (len(forces) > 1 and len(receivers) > 1):
            raise _Unproved
        for shares in forces.values():
            if (loss := shares.get(susceptible)) is None:
                raise _Unproved
            yield from (share * loss <= 0 for name, share in shares.items() if name != susceptible)
            yield _at_most_zero(-loss * share for name, share in shares.items() if name in cycle)
            if len(forces) > 1:
                yield _is_zero(shares.values())

    def _cycle_conditions(self, cycle: list[str]) -> Iterator[Expr]:
        """Require that nothing is created between the states that lead back to S."""
        for source in cycle:
            column = {name: self._forms[name][source] for name in cycle if source in self._forms[name]}
            yield from (rate >= 0 for name, rate in column.items() if name != source)
            yield _at_most_zero(column.values())

    def _constant_total(self, divisor: Expr) -> Iterator[Expr]:
        """A divisor such as N must obey an equation of its own, and so be the same at every equilibrium."""
        known, weights = len(self._divisors), self._form(divisor)
        members = {name: weight for name, weight in weights.items() if isinstance(name, str)}
        if len(self._divisors) > known or len(members) < len(weights) or not members:
            raise _Unproved
        parts: dict[str | _Incidence, list[Expr]] = {name: [] for name in members}
        for name, weight in members.items():
            for term, coefficient in self._forms[name].items():
                parts.setdefault(term, []).append(weight * coefficient)
        linear = (part for term, own in parts.items() if isinstance(term, str) for part in own)
        if any(part.bits & self._states for part in linear):
            raise _Unproved
        first = next(iter(members))
        for term, own in parts.items():
            yield _is_zero(
                [*own, *(-part * weights.get(term, ZERO) / members[first] for part in parts[first])]
            )

    def _is_force(self, node: Expr) -> bool:
        if node.op == "symbol":
            return node.value in self._problem.infected
        if node.op in ("add", "sub"):
            return all(arg in self._forces for arg in node.args)
        return (scaled := self._scaled(node)) is not None and scaled[1] in self._forces

    def _scaled(self, node: Expr) -> tuple[Expr, Expr] | None:
        """Write the node as a constant times its one argument that is not."""
        if node.op == "neg":
            return -ONE, node.args[0]
        if node.op == "div":
            if node.args[1].bits & self._states:
                self._divisors[node.args[1]] = None
            return 1 / node.args[1], node.args[0]
        if node.op == "mul":
            for factor, rest in node.args, node.args[::-1]:
                if not factor.bits & self._states:
                    return factor, rest
        return None

    def _stripped(self, node: Expr) -> tuple[Expr, Expr]:
        factor = ONE
        while scaled := self._scaled(node):
            factor, node = factor * scaled[0], scaled[1]
        return factor, node

    def _form(self, rate: Expr) -> Form:
        form: Form = {}
        order = list(walk([rate], skip=_Leaves(self._states)))
        weights = {rate: ONE}

        def pass_on(node: Expr, weight: Expr) -> None:
            weights[node] = weights.get(node, ZERO) + weight

        for node in reversed(order):
            if (weight := weights.pop(node, None)) is None:
                continue  # it is only part of a divisor
            if node.op in ("add", "sub"):
                pass_on(node.args[0], weight)
                pass_on(node.args[1], weight if node.op == "add" else -weight)
            elif scaled := self._scaled(node):
                pass_on(scaled[1], weight * scaled[0])
            else:
                raise _Unproved
        for node, weight in weights.items():
            if node.bits & self._states:
                factor, term = (ONE, node.value) if node.op == "symbol" else self._incidence(node)
                form[term] = form.get(term, ZERO) + weight * factor
            elif weight.bits & self._states:
                raise _Unproved  # a constant over a divisor
        return {term: coefficient for term, coefficient in form.items() if coefficient is not ZERO}

    def _incidence(self, product: Expr) -> tuple[Expr, _Incidence]:
        (a, left), (b, right) = map(self._stripped, product.args)
        for susceptible, force in (left, right), (right, left):
            is_uninfected = susceptible.op == "symbol" and susceptible.value in self._problem.rhs
            if is_uninfected and susceptible not in self._forces and force in self._forces:
                return a * b, _Incidence(susceptible.value, force)
        raise _Unproved


@dataclass(frozen=True)
class _Leaves:
    """Holds the constants, the states, and the products of two factors that both depend on the states."""

    states: int

    def __contains__(self, node: object) -> bool:
        assert isinstance(node, Expr)
        is_product = node.op == "mul" and all(arg.bits & self.states for arg in node.args)
        return is_product or not node.args or not node.bits & self.states


def _at_most_zero(terms: Iterable[Expr]) -> Expr:
    terms = list(terms)
    return total(terms) <= _ROUNDING * total(map(abs, terms))


def _is_zero(terms: Iterable[Expr]) -> Expr:
    terms = list(terms)
    return abs(total(terms)) <= _ROUNDING * total(map(abs, terms))
