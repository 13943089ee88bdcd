"""R0 as a function of one parameter, for the searches that vary it within a run."""

from collections.abc import Callable, Mapping

from kernels.expr import TRUE, Expr, symbols_of
from kernels.steady.conditions import ValueAndStatus
from kernels.steady.disease_free import DiseaseFree
from kernels.steady.generation.reproduction import NextGeneration, ReproductionNumbers
from kernels.writer import Writer
from sweep.language._grammar import Mention
from sweep.language._system import System
from sweep.model._steady.checks import FOR_SEASONS, checked_probes
from sweep.model._steady.epidemic import epidemic_of


class R0Response:
    def __init__(self, system: System, name: str, source: Mention, remedy: str = FOR_SEASONS) -> None:
        """The parameter is one of the system's inputs. The remedy is for rates that depend on time."""
        self._name, self._generation = name, NextGeneration(epidemic_of(system))
        checked_probes(system, self._generation, source, remedy=remedy)
        self.inputs = symbols_of(self._generation.exprs) & system.parameters.keys()

    def once(self, writer: Writer, inputs: Mapping[str, Expr], mask: Expr = TRUE) -> ReproductionNumbers:
        state = DiseaseFree(writer, self._generation.subsystem, inputs, mask)
        return ReproductionNumbers(self._generation, state, mask)

    def function(self, writer: Writer, inputs: Mapping[str, Expr]) -> Callable[[Expr, Expr], ValueAndStatus]:
        """The function takes the parameter's value and a mask. A state that it does not move is found now."""
        subsystem, guess = self._generation.subsystem, self._generation.first_guess(writer)
        unmoved = (
            None if self._name in symbols_of(subsystem.exprs) else DiseaseFree(writer, subsystem, inputs)
        )

        def r0_at(point: Expr, mask: Expr) -> ValueAndStatus:
            moved = {**inputs, self._name: point}
            state = unmoved.with_inputs(moved) if unmoved else DiseaseFree(writer, subsystem, moved, mask)
            return ReproductionNumbers(self._generation, state, mask, guess).r0

        return r0_at
