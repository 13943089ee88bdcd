"""R0 as a function of one parameter, for the searches that vary it within a run."""

from collections.abc import Callable, Mapping

from kernels.expr import Expr, symbols_of
from kernels.steady.conditions import Outcome
from kernels.steady.disease_free import DiseaseFree
from kernels.steady.reproduction import NextGeneration, Reproduction
from kernels.writer import Writer
from sweep.language._grammar import Mention
from sweep.language._system import System
from sweep.model._steady.checks import FOR_SEASONS, check_conditions, check_constant, with_found_states
from sweep.model._steady.epidemic import epidemic_of
from sweep.model._steady.probes import input_probes


class Response:
    def __init__(self, system: System, name: str, source: Mention, remedy: str = FOR_SEASONS) -> None:
        """The parameter is one of the system's inputs. The remedy is for rates that depend on time."""
        self._name = name
        generation = self._generation = NextGeneration(epidemic_of(system))
        check_constant(system, generation.exprs, source, remedy)
        probes = with_found_states(generation.subsystem, input_probes(system), source)
        check_conditions(system, [*generation.subsystem.conditions, *generation.conditions], probes)
        self.inputs = symbols_of(generation.exprs) & system.parameters.keys()

    def once(self, writer: Writer, inputs: Mapping[str, Expr]) -> Outcome:
        reproduction = Reproduction(self._generation, DiseaseFree(writer, self._generation.subsystem, inputs))
        return Outcome(reproduction.r0, reproduction.status)

    def function(self, writer: Writer, inputs: Mapping[str, Expr]) -> Callable[[Expr, Expr], Outcome]:
        """Of the parameter's value and the lanes that need it. A state that it does not move is found now."""
        subsystem, guess = self._generation.subsystem, self._generation.first_guess(writer)
        unmoved = (
            None if self._name in symbols_of(subsystem.exprs) else DiseaseFree(writer, subsystem, inputs)
        )

        def r0_at(point: Expr, mask: Expr) -> Outcome:
            moved = {**inputs, self._name: point}
            state = unmoved.with_inputs(moved) if unmoved else DiseaseFree(writer, subsystem, moved, mask)
            reproduction = Reproduction(self._generation, state, mask, guess)
            return Outcome(reproduction.r0, reproduction.status)

        return r0_at
