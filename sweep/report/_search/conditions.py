"""Pontryagin's conditions for a study with continuous controls, in the model's own names and in LaTeX."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

from kernels import expr
from kernels.calculus import derivative, directional
from kernels.evaluate import evaluate
from kernels.expr import ONE, ZERO, Expr, bits_of, substitute, symbol, total, where
from kernels.ode.structure import affine_nodes
from sweep.dynamics._inspect.notation import Notation, notation
from sweep.model._outputs import Term
from sweep.policy._schedules.controlled import control_symbol, controlled
from sweep.study._plan import StudyPlan
from sweep.study._policy import Control

_MOST_STATES = 24
_ADJOINT_LETTERS = ("lambda", "psi", "xi", "zeta", "adjoint")
_PRICE_LETTERS = ("nu", "kappa", "price")


class NoConditionsError(Exception):
    """The conditions cannot be written out, for the reason in the message."""


@dataclass(frozen=True)
class Conditions:
    """Each is a whole equation."""

    abbreviations: list[Notation]
    hamiltonian: Notation
    adjoints: list[Notation]
    ends: list[Notation]
    controls: list[Notation]
    prices: dict[str, str]  # the multiplier of each requirement


def conditions_of(study: StudyPlan) -> Conditions:
    assert study.policy
    if len(study.system.states) > _MOST_STATES:
        raise NoConditionsError(f"The model has over {_MOST_STATES} states")
    writer = _ConditionWriter(study)
    states = study.system.states
    return Conditions(
        [_joined("{} = {}", symbol(name), value) for name, value in writer.abbreviations.items()],
        _joined("H = {}", writer.hamiltonian(lambda each: each)),
        [writer.adjoint_equation(name) for name in states],
        [writer.end_condition(name) for name in states],
        [writer.characterisation(control) for control in study.policy.controls],
        writer.prices,
    )


class _ConditionWriter:
    def __init__(self, study: StudyPlan) -> None:
        assert study.policy and study.solver
        self._study, self._end, model = study, study.solver.t_end, controlled(study)
        taken = study.system.meanings
        letter = _free_letter(_ADJOINT_LETTERS, taken)
        self._adjoints = {name: symbol(f"{letter}_{name}") for name in study.system.states}
        letter = _free_letter(_PRICE_LETTERS, taken)
        self.prices = {str(each): f"{letter}_{j}" for j, each in enumerate(study.policy.requirements, 1)}
        seen = dict(zip(model.terms, model.problem.observations, strict=True))
        running, final = ZERO, ZERO
        for term, weight in self._weights():
            if term.kind == "final":
                final += weight * seen[term].expr
            else:
                begin, end = term.window or (ZERO, ZERO)
                within = (begin <= expr.TIME) & (end > expr.TIME) if term.window else expr.TRUE
                running += weight * where(within, seen[term].expr, 0)
        names = {control_symbol(each.name): symbol(each.name) for each in study.policy.controls}
        names |= {name: symbol(name.removesuffix(" (now)")) for name in model.problem.variables}
        roots = [running, final, *model.problem.rhs.values()]
        short = self._short_names(roots)
        self._running, self._final, *self._rates = substitute(expr.replace(roots, short), names)
        used = expr.symbols_of([self._running, self._final, *self._rates])
        self._sums = {x.value: value for value, x in short.items() if x.value in used}
        states = set(study.system.states)
        self.abbreviations = {name: value for name, value in self._sums.items() if value.symbols & states}

    def _weights(self) -> Iterator[tuple[Term, Expr]]:
        """Yield each term with its factor in the objective plus the priced requirements."""
        policy, outputs = self._study.policy, controlled(self._study).outputs
        assert policy
        signed = [
            (each.output, symbol(self.prices[str(each)]) * (1 if each.is_upper else -1))
            for each in policy.requirements
        ]
        for name, price in [(policy.minimize, ONE), *signed]:
            output = outputs[name]
            for key, term in output.terms.items():
                weight = derivative(output.expr, key)
                if term.kind not in ("integral", "final") or weight.symbols & output.terms.keys():
                    raise NoConditionsError(f"{name} is no plain sum of integrals and final values")
                yield term, price * weight

    def _short_names(self, roots: list[Expr]) -> dict[Expr, Expr]:
        """Totals of states, derived parameters and series keep their names."""
        system, policy = self._study.system.running, self._study.policy
        assert policy
        states, steps = bits_of(system.states), bits_of([*policy.inputs, *system.variables])
        spec, nodes = system.specification, set(expr.walk(roots))
        named = {
            system.meanings[k]: k
            for k in reversed([*spec.parameters, *spec.definitions])
            if k in system.meanings
        }
        sums = affine_nodes(named, states)
        return {
            value: symbol(name)
            for value, name in named.items()
            if value in nodes
            and value.args
            and not value.bits & steps
            and (not value.bits & states or (value in sums and value.symbols <= set(system.states)))
        }

    def _slope(self, value: Expr, name: str) -> Expr:
        through = {short: derivative(whole, name) for short, whole in self._sums.items()}
        return directional([value], through | {name: ONE})[0]

    def hamiltonian(self, change: Callable[[Expr], Expr]) -> Notation:
        """The Hamiltonian with `change` applied to the running cost and to each rate, term by term."""
        parts = [_written(change(self._running))]
        for adjoint, rate in zip(self._adjoints.values(), self._rates, strict=True):
            if (factor := _written(change(rate))).plain != "0":
                parts.append(_joined("{}" if factor.plain == "1" else "{}*({})", adjoint, factor))
        parts = [each for each in parts if each.plain != "0"] or parts
        return _joined(" + ".join(["{}"] * len(parts)), *parts)

    def adjoint_equation(self, name: str) -> Notation:
        own, slope = _written(self._adjoints[name]), self.hamiltonian(lambda each: self._slope(each, name))
        left = Notation(f"d{own.plain}/dt", rf"\frac{{d{own.latex}}}{{dt}}")
        return _joined("{} = {}" if slope.plain == "0" else "{} = -({})", left, slope)

    def end_condition(self, name: str) -> Notation:
        return _joined(
            "{}({}) = {}", self._adjoints[name], expr.number(self._end), self._slope(self._final, name)
        )

    def characterisation(self, control: Control) -> Notation:
        name, limits = control.name, (expr.number(control.low), expr.number(control.high))
        whole = self._running + total(
            a * b for a, b in zip(self._adjoints.values(), self._rates, strict=True)
        )
        curvature = derivative(derivative(whole, name), name)
        slope = self.hamiltonian(lambda each: derivative(each, name))
        own = _written(symbol(name))
        best = Notation(f"{own.plain}*", f"{{{own.latex}}}^{{*}}")
        if curvature is ZERO:
            return _joined(
                "{} = {} where {} > 0, and {} where that is below 0", best, limits[0], slope, limits[1]
            )
        if not self._is_positive(curvature):
            return _joined("{} gives the least H from {} to {}, with {} = 0 in between", best, *limits, slope)
        pull = self.hamiltonian(lambda each: -substitute([derivative(each, name)], {name: 0})[0])
        over = _written(curvature)
        ratio = Notation(f"({pull.plain})/({over.plain})", rf"\frac{{{pull.latex}}}{{{over.latex}}}")
        return _joined("{} = min({}, max({}, {}))", best, limits[1], limits[0], ratio)

    def _is_positive(self, curvature: Expr) -> bool:
        """Whether it is a positive constant, which makes the Hamiltonian a parabola that opens upwards."""
        [whole] = substitute([curvature], self._sums)
        known = {**self._study.system.parameters, **dict.fromkeys(self.prices.values(), 1.0)}
        known = {k: v for k, v in known.items() if self._study.policy and k not in self._study.policy.inputs}
        return whole.symbols <= known.keys() and evaluate(whole, known) > 0


def _free_letter(letters: Iterable[str], taken: Mapping[str, Expr]) -> str:
    stems = {name.partition("_")[0] for name in taken}
    return next((each for each in letters if each not in stems), "multiplier")


def _written(value: Expr | Notation) -> Notation:
    found = value if isinstance(value, Notation) else notation(value, ())
    if found is None:
        raise NoConditionsError("A rate is too long to read")
    return found


_LATEX = {
    "*(": r" \left(",
    "min(": r"\min\left(",
    "max(": r"\max\left(",
    " where that is below 0": r" \text{{ where that is below 0}}",
    " where ": r" \text{{ where }} ",
    ", and ": r", \text{{ and }} ",
    " gives the least H from ": r" \text{{ gives the least }} H \text{{ from }} ",
    " to ": r" \text{{ to }} ",
    ", with ": r", \text{{ with }} ",
    " in between": r" \text{{ in between}}",
    "(": r"\left(",
    ")": r"\right)",
}


def _joined(pattern: str, *parts: Expr | Notation) -> Notation:
    written = list(map(_written, parts))
    latex = re.sub("|".join(map(re.escape, _LATEX)), lambda found: _LATEX[found[0]], pattern)
    return Notation(pattern.format(*(x.plain for x in written)), latex.format(*(x.latex for x in written)))
