"""R0, and the other numbers that come from F and V at the disease-free state."""

from collections.abc import Iterable
from functools import cached_property

from kernels.expr import TRUE, Expr, equal
from kernels.steady.conditions import Condition, Outcome, first_failure
from kernels.steady.dense import Space
from kernels.steady.disease_free import DiseaseFree, Subsystem
from kernels.steady.epidemic import Epidemic
from kernels.steady.generation.linearisation import Linearisation
from kernels.steady.generation.looped import LoopedSpectrum, plain_conditions
from kernels.steady.generation.written import Formulas, WrittenSpectrum
from kernels.writer import Array, Writer


def conditions_of(linear: Linearisation) -> list[Condition]:
    """Those on F and V that are plain expressions."""
    return plain_conditions(linear) if linear.is_large else Formulas(linear).conditions


class NextGeneration:
    """F and V in the inputs and the sought states."""

    def __init__(self, epidemic: Epidemic, also_wanted: Iterable[Expr] = ()) -> None:
        self.epidemic = epidemic
        self.subsystem = Subsystem(epidemic, [*epidemic.linearisation.exprs, *also_wanted])
        linear = self.linear = epidemic.linearisation.substituted(self.subsystem.known)
        self.formulas = None if linear.is_large else Formulas(linear)
        self.conditions = self.formulas.conditions if self.formulas else plain_conditions(linear)

    @property
    def exprs(self) -> list[Expr]:
        return [*self.linear.exprs, *self.subsystem.exprs]

    def first_guess(self, writer: Writer) -> Array | None:
        """For a search, so that each of its values of R0 starts from the eigenvector of the last."""
        return Space(writer, len(self.linear.new), indexed=True).ones() if self.linear.is_large else None


class Reproduction:
    """Outside the mask its numbers mean nothing."""

    def __init__(
        self, generation: NextGeneration, state: DiseaseFree, mask: Expr = TRUE, guess: Array | None = None
    ) -> None:
        self._writer, self._generation, self.state = state.writer, generation, state
        self._spectrum = (
            WrittenSpectrum(state.writer, generation.formulas, state.bind)
            if generation.formulas
            else LoopedSpectrum(
                state.writer, generation.linear, state.bind, mask & equal(state.status, 0), guess=guess
            )
        )
        self.status = self._writer.let(first_failure(state.status, self._spectrum.status))

    @property
    def r0(self) -> Expr:
        return self._spectrum.radius

    def growth_rate(self) -> Expr:
        return self._spectrum.growth_rate()

    def type_number(self, name: str) -> Expr:
        """Roberts and Heesterbeek's T: infinite where the other types sustain infection by themselves."""
        linear, own = self._generation.linear, self._generation.epidemic.entries_leading_to(name)
        places = {i: k for k, i in enumerate(linear.entries)}
        return self._spectrum.type_number([places[i] for i in own], [places[i] for i in linear.linked(own)])

    def elasticity(self, name: str) -> Outcome:
        rate = self.state.rate_of(self._first_order, name)
        return Outcome(rate.value / self.r0, rate.status)

    @cached_property
    def _first_order(self) -> Expr:
        return self._spectrum.first_order()
