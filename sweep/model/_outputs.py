"""Outputs: arithmetic over parameters and terms such as R0 and peak(I)."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from kernels.expr import ONE, ZERO, Expr, substitute, symbol, symbols_of
from kernels.ode.problem import SERIES_KINDS
from sweep._element import array_of
from sweep._errors import Place, SweepWarning, suggest
from sweep._files import Table, validate
from sweep.language._expressions.formula import DATE_MARK, results_explained, unknown_name
from sweep.language._grammar import Call, Formula, Mention, parse, time_text
from sweep.language._keys import Key, assigned, references
from sweep.language._resolve import in_order
from sweep.language._schema import Value
from sweep.language._sets import Scope, SetArray
from sweep.language._system import System
from sweep.model._elasticity import differentiable, elasticity
from sweep.model._terms import TERMS, TRAJECTORY_TERMS, TermKind

_WINDOWED = TRAJECTORY_TERMS.keys() - {"final", "at", *SERIES_KINDS}
_FUNCTIONS = [name for name, kind in TERMS.items() if kind.args]


class OutputTable(Table):
    value: Value
    unit: str = ""
    description: str = ""


@dataclass(frozen=True)
class Term:
    kind: str
    subject: str  # the state X, the parameter p or the event, for the terms that name one
    args: tuple[Expr, ...]  # the other arguments, resolved
    source: Mention = field(compare=False)
    window: tuple[Expr, Expr] | None = None
    of: "Term | None" = None  # a term of the kind "slope" is p times this one's derivative by the input p

    @property
    def declaration(self) -> TermKind:
        """A slope has no declaration of its own, and gives that of its term."""
        return TERMS[(self.of or self).kind]

    written: Expr | None = (
        None  # what is summed over time, with its names unresolved; chance counts flows by it
    )

    @property
    def exprs(self) -> tuple[Expr, ...]:
        return (*self.args, *(self.window or ()))


@dataclass(frozen=True, eq=False)
class Output:
    text: str
    expr: Expr  # in the system's parameters and the keys of `terms`
    terms: Mapping[str, Term]
    unit: str
    array: SetArray | None = None  # that it is an element of
    description: str = ""

    @property
    def is_series(self) -> bool:
        return any(term.kind in SERIES_KINDS for term in self.terms.values())

    @property
    def needs_trajectory(self) -> bool:
        return any(term.kind in TRAJECTORY_TERMS for term in self.terms.values())

    @property
    def may_be_infinite(self) -> bool:
        return any(term.declaration.infinity for term in self.terms.values())

    @property
    def symbols(self) -> frozenset[str]:
        """The inputs and states that it mentions, directly or in its terms."""
        inside = symbols_of(expr for term in self.terms.values() for expr in term.exprs)
        return self.expr.symbols.difference(self.terms) | inside


def output_arrays(outputs: Mapping[str, Output]) -> dict[str, SetArray]:
    return {output.array.name: output.array for output in outputs.values() if output.array}


def parse_outputs(texts: Mapping[str, object], system: System, place: Place) -> dict[str, Output]:
    """Parse the outputs, one for each element. An output may also use the others by name, where the model
    has no such name.
    """
    tables = {key: _table(entry, place.at(key)) for key, entry in texts.items()}
    values = {key: table.value if table else texts[key] for key, table in tables.items()}
    notes = {array_of(key): table for key, table in tables.items() if table}
    formulas, arrays = _formulas(values, system, place)
    _warn_of_namesakes(formulas, system)
    reader = _Reader(system, formulas)
    with results_explained({*map(array_of, formulas), "R0"}):
        exprs = {f"={name}": reader.expr(name, formula) for name, formula in formulas.items()}
    exprs = in_order(exprs, {f"={name}": formula for name, formula in formulas.items()}, {})
    order = {key: position for position, key in enumerate(reader.terms)}
    outputs = {}
    for name, formula in formulas.items():
        expr = exprs[f"={name}"]
        own = {key: reader.terms[key] for key in sorted(order.keys() & expr.symbols, key=order.__getitem__)}
        note = notes.get(array_of(name))
        unit, description = (note.unit, note.description) if note else ("", "")
        unit = unit or _unit(expr, own, system)
        outputs[name] = Output(formula.text, expr, own, unit, arrays.get(array_of(name)), description)
    return outputs


def _table(entry: object, place: Place) -> OutputTable | None:
    """An output is a formula, or a table that gives one with its unit and description."""
    if isinstance(entry, Mapping):
        return validate(OutputTable, entry, str(place))
    return entry if isinstance(entry, OutputTable) else None


def _formulas(
    texts: Mapping[str, object], system: System, place: Place
) -> tuple[dict[str, Formula], Mapping[str, SetArray]]:
    model = system.specification.scope
    nodes = references(texts, place)
    own = Scope(model.sets).declaring(nodes, "output")
    visible = {name: array for name, array in own.arrays.items() if not system.knows(name)}
    scope = replace(model, arrays={**visible, **model.arrays})
    keys = {Key(name, place.at(name), own): text for name, text in texts.items()}
    templates = {key: key.template(text, _FUNCTIONS, scope=scope) for key, text in keys.items()}
    claims, formulas = assigned(keys), {}
    for name in dict.fromkeys(key.name for key in keys):
        for element in own.arrays[name].elements if name in own.arrays else [name]:
            if element not in claims:
                raise own.arrays[name].place.error(
                    f'gives no {element}. Add it, or give a single element a plain name, as in "{name}".'
                )
            formulas[element] = templates[claims[element].key](claims[element].positions)
    return formulas, own.arrays


def _warn_of_namesakes(formulas: Mapping[str, Formula], system: System) -> None:
    shared = {
        array_of(k)
        for k, each in formulas.items()
        if system.knows(array_of(k)) and each.expr is not symbol(k)
    }
    uses = {
        name: at for k, each in formulas.items() for name, at in each.names.items() if name != array_of(k)
    }
    for name in sorted(shared & uses.keys() - TERMS.keys()):
        advice = f'"{name}" is the model\'s here, not the output of that name. To use the output, rename it.'
        warnings.warn(f"{uses[name].place}: {advice}", SweepWarning, stacklevel=2)


class _Reader:
    def __init__(self, system: System, formulas: Mapping[str, Formula], in_elasticity: bool = False) -> None:
        self._system, self._formulas, self._in_elasticity = system, formulas, in_elasticity
        self._outputs = {array_of(name) for name in formulas}
        self.terms: dict[str, Term] = {}

    def expr(self, name: str, formula: Formula) -> Expr:
        system, meanings = self._system, {}
        for key, call in formula.calls.items():
            if call.name == "elasticity" and len(call.args) == 2:
                meanings[key] = self._elasticity(name, call)
                continue
            term = self.terms[key] = self._term(call)
            if term.kind == "count" and term.subject not in system.running.events:
                meanings[key] = ZERO
        for used in formula.expr.symbols.union(formula.names).difference(formula.calls):
            base, mention = array_of(used), formula.mention(used)
            if (
                used in TERMS
                and not TERMS[used].args
                and not self._is_array(used)
                and (system.infected or not system.knows(used))
            ):
                self.terms[f"{used}()"] = Term(used, "", (), mention)
                meanings[used] = symbol(f"{used}()")
            elif system.knows(base) or used.startswith(DATE_MARK):
                if used in formula.expr.symbols:
                    meanings[used] = self._constant(used, formula)
            elif base in self._outputs and (used != name or used != base):
                meanings[used] = symbol(f"={used}")
            else:
                raise mention.error(self._unknown(used, name))
        return substitute([formula.expr], meanings)[0]

    def _elasticity(self, name: str, call: Call) -> Expr:
        if self._in_elasticity:
            raise call.source.error("one elasticity cannot stand inside another. Use differences of a grid.")
        parameter, inner = _subject("p", call.args[1], self._system), self._for_elasticities
        expr, terms = elasticity(
            inner.whole((name,), call.args[0]), inner.terms, parameter, self._system, call
        )
        self.terms |= terms
        return expr

    @cached_property
    def _for_elasticities(self) -> "_Reader":
        calls = [call for each in self._formulas.values() for call in each.calls.values()]
        wanted = [call.args[1] for call in calls if call.name == "elasticity" and len(call.args) == 2]
        scaled = differentiable(self._system, [_subject("p", arg, self._system) for arg in wanted])
        return _Reader(scaled, self._formulas, in_elasticity=True)

    def whole(self, users: tuple[str, ...], formula: Formula) -> Expr:
        """Write out the outputs that a formula uses. `users` are the outputs that lead to it."""
        expr = self.expr(users[-1], formula)
        used = [key[1:] for key in sorted(expr.symbols) if key.startswith("=")]
        for name in set(used) & set(users):
            raise formula.mention(name).error(f'"{name}" would depend on itself. Use another output.')
        return substitute([expr], {f"={k}": self.whole((*users, k), self._formulas[k]) for k in used})[0]

    def _is_array(self, name: str) -> bool:
        return name in self._system.specification.scope.arrays

    def _unknown(self, name: str, output: str) -> str:
        if name in _FUNCTIONS:
            return f"this term takes arguments. Write {name}({', '.join(TERMS[name].args)})."
        if name == "Rt":
            return "Rt changes in time. Write series(Rt), final(Rt) or at(Rt, time)."
        arrays = self._system.specification.scope.arrays
        return unknown_name(
            name, [*self._system.meanings, *arrays, *TERMS, *sorted(self._outputs - {output})]
        )

    def _constant(self, name: str, formula: Formula) -> Expr:
        meaning = self._system.running.meaning(name, formula)
        if not self._system.is_constant(meaning):
            raise formula.mention(name).error(
                f'"{name}" changes in time. Write final({name}), peak({name}) or series({name}).'
            )
        return meaning

    def _term(self, call: Call) -> Term:
        roles = TERMS[call.name].args
        default_level = call.name == "critical" and len(call.args) == len(roles) - 1
        has_window = call.name in _WINDOWED and len(call.args) == len(roles) + 2
        if len(call.args) + default_level != len(roles) + 2 * has_window:
            form = f"{call.name}({', '.join(roles)}"
            window = f", or {form}, from, to)" if call.name in _WINDOWED else ""
            raise call.source.error(f"wrong number of arguments. Write {form}){window}.")
        system = self._system.running if call.name in TRAJECTORY_TERMS else self._system
        subject, args = "", []
        for role, arg in zip((*roles, "window", "window"), call.args, strict=False):
            for inner in arg.calls.values():
                raise inner.source.error("one term cannot stand inside another. Use parameters here.")
            if role in ("X", "p", "event"):
                subject = _subject(role, arg, system)
            elif role in ("e", "condition"):
                args.append(self._varying(arg, system, call.name in TRAJECTORY_TERMS))
            else:
                if role in ("time", "window") and (text := time_text(arg.text, arg.source.place)) != arg.text:
                    arg = parse(text, arg.source.place)
                args.append(system.resolve(arg))
                if not system.is_constant(args[-1]):
                    raise arg.source.error(
                        f"the {role} changes in time. Use numbers and constant parameters."
                    )
        written = call.args[0].expr if call.name in ("integral", "incidence") else None
        if has_window:
            return Term(
                call.name, subject, tuple(args[:-2]), call.source, (args[-2], args[-1]), written=written
            )
        return Term(call.name, subject, (*args, *[ONE] * default_level), call.source, written=written)

    def _varying(self, arg: Formula, system: System, is_along_trajectory: bool) -> Expr:
        if "Rt" not in arg.names or system.knows("Rt"):
            return system.resolve(arg)
        if not is_along_trajectory:
            raise arg.names["Rt"].error(
                "Rt follows a trajectory. Write series(Rt), final(Rt) or at(Rt, time)."
            )
        from sweep.model._steady.effective import effective_number

        meanings = {**system.meanings, "Rt": effective_number(system, arg.names["Rt"])}
        return replace(system, meanings=meanings).resolve(arg)


def _subject(role: str, arg: Formula, system: System) -> str:
    spec = system.specification
    kind, known = {
        "X": ("an infected state", system.infected),
        "p": ("a parameter", spec.parameters),
        "event": ("an event", spec.events),
    }[role]
    name = arg.expr.value if arg.expr.op == "symbol" else arg.text
    name = name if role == "event" else spec.scope.spelling(name)
    if name in known:
        return name
    if role == "p" and spec.parameter(name):
        raise arg.source.error(
            f"{name} is one number of a large table. Give it a key of its own in [parameters]."
        )
    raise arg.source.error(f'"{name}" is not {kind}. {suggest(name, known)}')


def _unit(expr: Expr, terms: Mapping[str, Term], system: System) -> str:
    """Known only for an output that is a single term."""
    spec = system.specification
    if expr.op != "symbol" or (term := terms.get(expr.value)) is None:
        return ""
    match TERMS[term.kind].unit:
        case "time":
            return spec.time_unit
        case "per time":
            return spec.time_unit and f"1/{spec.time_unit}"
        case "parameter":
            return spec.parameters[term.subject].unit
        case "state":
            state = spec.states.get(term.args[0].value) if term.args[0].op == "symbol" else None
            return state.unit if state else ""
        case unit:
            return unit
