"""Outputs: arithmetic over parameters and terms such as R0 and peak(I)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from kernels.expr import ONE, Expr, substitute, symbol, symbols_of
from sweep._errors import Place, suggest
from sweep.language._grammar import Call, Formula, Mention, parse
from sweep.language._resolve import in_order
from sweep.language._specification import check_name
from sweep.language._system import System

# The arguments of each term: e is any model expression, X a state, p a parameter, and the rest are
# expressions that stay constant during a run.
TRAJECTORY_TERMS = {
    "final": ("e",),
    "at": ("e", "time"),
    "integral": ("e",),
    "peak": ("e",),
    "peak_time": ("e",),
    "time_above": ("e", "level"),
    "series": ("e",),
}
STEADY_TERMS = {
    "R0": (),
    "growth_rate": (),
    "endemic_count": (),
    "R_type": ("X",),
    "R0_periodic": ("period",),
    "elasticity": ("R0", "p"),
    "critical": ("p", "low", "high", "level"),
    "disease_free": ("e",),
    "endemic": ("e",),
}
_TERMS = TRAJECTORY_TERMS | STEADY_TERMS


@dataclass(frozen=True)
class Term:
    kind: str
    subject: str  # the state X or the parameter p, for the terms that name one
    args: tuple[Expr, ...]  # the other arguments, resolved
    source: Mention = field(compare=False)


@dataclass(frozen=True, eq=False)
class Output:
    text: str
    expr: Expr  # in the system's parameters and the keys of `terms`
    terms: Mapping[str, Term]
    unit: str

    @property
    def is_series(self) -> bool:
        return any(term.kind == "series" for term in self.terms.values())

    @property
    def needs_trajectory(self) -> bool:
        return any(term.kind in TRAJECTORY_TERMS for term in self.terms.values())

    @property
    def may_be_infinite(self) -> bool:
        return any(term.kind in ("critical", "R_type") for term in self.terms.values())

    @property
    def symbols(self) -> frozenset[str]:
        """The inputs and states that it mentions, directly or in its terms."""
        inside = symbols_of(arg for term in self.terms.values() for arg in term.args)
        return self.expr.symbols.difference(self.terms) | inside


def parse_outputs(texts: Mapping[str, object], system: System, place: Place) -> dict[str, Output]:
    """An output may also use the others by name, where the model has no such name."""
    functions = [kind for kind, args in _TERMS.items() if args]
    formulas, exprs = {}, {}
    terms: dict[str, Term] = {}
    for name, text in texts.items():
        check_name(name, place.at(name))
        formula = formulas[name] = parse(text, place.at(name), functions)
        terms |= {key: _term(call, system) for key, call in formula.calls.items()}
        meanings = {}
        for used, mention in formula.names.items():
            if _TERMS.get(used) == () and (system.infected or used not in system.meanings):
                terms[f"{used}()"] = Term(used, "", (), mention)
                meanings[used] = symbol(f"{used}()")
            elif used in system.meanings:
                meanings[used] = _constant_name(used, mention, system)
            elif used in texts and used != name:
                meanings[used] = symbol(f"={used}")
            else:
                raise mention.error(_unknown(used, [*system.meanings, *_TERMS, *(texts.keys() - {name})]))
        exprs[f"={name}"] = substitute([formula.expr], meanings)[0]
    exprs = in_order(exprs, {f"={name}": formula for name, formula in formulas.items()}, {})
    outputs = {}
    for name, formula in formulas.items():
        expr = exprs[f"={name}"]
        own = {key: term for key, term in terms.items() if key in expr.symbols}
        outputs[name] = Output(formula.text, expr, own, _unit(expr, own, system))
    return outputs


def _unknown(name: str, known: list[str]) -> str:
    if _TERMS.get(name):
        return f"this term takes arguments. Write {name}({', '.join(_TERMS[name])})."
    return f'unknown name "{name}". {suggest(name, known)}'


def _constant_name(name: str, mention: Mention, system: System) -> Expr:
    if not system.is_constant(system.meanings[name]):
        raise mention.error(f'"{name}" changes in time. Write final({name}), peak({name}) or series({name}).')
    return system.meanings[name]


def _term(call: Call, system: System) -> Term:
    roles = _TERMS[call.name]
    default_level = call.name == "critical" and len(call.args) == len(roles) - 1
    if len(call.args) + default_level != len(roles):
        raise call.source.error(f"wrong number of arguments. Write {call.name}({', '.join(roles)}).")
    subject, args = "", []
    for role, arg in zip(roles, call.args, strict=False):
        for inner in arg.calls.values():
            raise inner.source.error("one term cannot stand inside another. Use parameters here.")
        if role == "R0":
            if arg.text != "R0":
                raise arg.source.error("only R0 has an elasticity. Write elasticity(R0, p).")
        elif role in ("X", "p"):
            subject = _subject(role, arg, system)
        else:
            args.append(system.resolve(arg))
            if role != "e" and not system.is_constant(args[-1]):
                raise arg.source.error(f"the {role} changes in time. Use numbers and constant parameters.")
    return Term(call.name, subject, (*args, *[ONE] * default_level), call.source)


def _subject(role: str, arg: Formula, system: System) -> str:
    kind, known = (
        ("an infected state", system.infected)
        if role == "X"
        else ("a parameter", system.specification.parameters)
    )
    if arg.text not in known:
        raise arg.source.error(f'"{arg.text}" is not {kind}. {suggest(arg.text, known)}')
    return arg.text


def _unit(expr: Expr, terms: Mapping[str, Term], system: System) -> str:
    """Known only for an output that is a single term."""
    spec = system.specification
    if expr.op != "symbol" or (term := terms.get(expr.value)) is None:
        return ""
    if term.kind in ("peak_time", "time_above"):
        return spec.time_unit
    if term.kind == "growth_rate":
        return spec.time_unit and f"1/{spec.time_unit}"
    if term.kind == "critical":
        return spec.parameters[term.subject].unit
    if _TERMS[term.kind][:1] != ("e",):
        return "1"
    state = spec.states.get(term.args[0].value) if term.args[0].op == "symbol" else None
    return state.unit if state and term.kind != "integral" else ""
