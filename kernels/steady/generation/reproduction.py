"""R0, and the other numbers that come from F and V at the disease-free state."""

import math
from collections.abc import Iterable
from functools import cached_property, reduce

from kernels.calculus import derivative
from kernels.expr import TRUE, ZERO, Expr, equal, larger, substitute, symbol, where
from kernels.steady.conditions import Condition, ValueAndStatus, first_failure
from kernels.steady.dense import Space
from kernels.steady.disease_free import DiseaseFree, Subsystem
from kernels.steady.epidemic import Epidemic
from kernels.steady.generation.looped import LoopedSpectrum, plain_conditions
from kernels.steady.generation.written import WrittenSpectrum, formulas_of
from kernels.steady.linearisation import Change, Linearisation
from kernels.writer import Array, Writer

Spectrum = WrittenSpectrum | LoopedSpectrum

_GAIN = "gain of the type"


def conditions_of(linear: Linearisation) -> list[Condition]:
    """Return those of the conditions on F and V that are plain expressions."""
    return formulas_of(linear).conditions if linear.is_written_out else plain_conditions(linear)


def spectrum_of(
    writer: Writer,
    linear: Linearisation,
    bind: Change,
    *,
    checks_new: bool = True,
    mask: Expr = TRUE,
    guess: Array | None = None,
) -> Spectrum:
    """`checks_new` says whether a negative entry of F fails the run."""
    if linear.is_written_out:
        return WrittenSpectrum(writer, linear, bind, checks_new)
    return LoopedSpectrum(writer, linear, bind, checks_new, mask, guess)


class NextGeneration:
    """F and V as expressions in the inputs and in the states that must be sought."""

    def __init__(self, epidemic: Epidemic, also_wanted: Iterable[Expr] = ()) -> None:
        self.epidemic = epidemic
        self.subsystem = Subsystem(epidemic, [*epidemic.linearisation.exprs, *also_wanted])
        self.linear = epidemic.linearisation.substituted(self.subsystem.known)
        self.conditions = [*self.subsystem.conditions, *conditions_of(self.linear)]
        self.exprs = [*self.linear.exprs, *self.subsystem.exprs]

    def first_guess(self, writer: Writer) -> Array | None:
        """Return a vector with which each R0 of a search starts from the eigenvector of the last."""
        return (
            None if self.linear.is_written_out else Space(writer, len(self.linear.new), indexed=True).ones()
        )


class ReproductionNumbers:
    """Writes each number when it is first asked for. Outside the mask they mean nothing.

    A `first_order` is an expression in the inputs and states with the same first derivatives as its number.
    """

    def __init__(
        self, generation: NextGeneration, state: DiseaseFree, mask: Expr = TRUE, guess: Array | None = None
    ) -> None:
        self._writer, self._epidemic, self._linear = state.writer, generation.epidemic, generation.linear
        self.state, self._mask = state, mask
        mask = mask & equal(state.status, 0)
        self._spectrum = spectrum_of(state.writer, self._linear, state.bind, mask=mask, guess=guess)
        self.status = self._writer.let(first_failure(state.status, self._spectrum.status))

    @property
    def r0(self) -> ValueAndStatus:
        return ValueAndStatus(self._spectrum.radius, self.status)

    def first_order_of_r0(self) -> Expr:
        return self._spectrum.first_order()

    def growth_rate(self) -> Expr:
        if isinstance(self._spectrum, WrittenSpectrum):
            return self._spectrum.growth_rate()
        return self._shifted.radius - self._shift

    def first_order_of_growth(self) -> Expr:
        return self._shifted.first_order()

    def type_number(self, name: str) -> Expr:
        """Roberts and Heesterbeek's T is infinite where the other types sustain infection by themselves."""
        own, places = (
            self._epidemic.entries_leading_to(name),
            {i: k for k, i in enumerate(self._linear.entries)},
        )
        return self._spectrum.type_number(
            [places[i] for i in own], [places[i] for i in self._linear.linked(own)]
        )

    def first_order_of_type(self, name: str) -> Expr:
        """Dividing the type's own new infections by T makes the radius of its cycles 1, at any inputs."""
        linear, own, number = self._linear, self._epidemic.entries_leading_to(name), self.type_number(name)
        gain, members = {_GAIN: self._writer.let(1 / number)}, sorted([*own, *linear.linked(own)])
        new = {i: symbol(_GAIN) * linear.new[i] if i in own else linear.new[i] for i in members}

        def bind(exprs: list[Expr]) -> list[Expr]:
            return self.state.bind(substitute(exprs, gain))

        spectrum = self._related(Linearisation(linear.names, new, linear.transitions), bind)
        radius = spectrum.first_order()
        [by_gain] = bind([derivative(radius, _GAIN)])
        scale = where(abs(spectrum.radius - 1) < 1e-9, 1 / (gain[_GAIN] ** 2 * by_gain), math.nan)
        return substitute([radius], gain)[0] * self._writer.let(scale)

    @cached_property
    def _shift(self) -> Expr:
        """F - V has no negative entry, and a positive radius, once this is added to its diagonal."""
        exits = self.state.bind(row.get(i, ZERO) for i, row in enumerate(self._linear.transitions))
        return self._writer.let(1.001 * reduce(larger, dict.fromkeys(exits)))

    @cached_property
    def _shifted(self) -> Spectrum:
        return self._related(self._linear.shifted(self._shift), self.state.bind)

    def _related(self, linear: Linearisation, bind: Change) -> Spectrum:
        return spectrum_of(
            self._writer, linear, bind, checks_new=False, mask=self._mask & equal(self.status, 0)
        )
