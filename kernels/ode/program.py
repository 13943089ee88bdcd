"""The kernels of one problem. They are written on first use, and shared by all its integrators."""

import threading
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import lru_cache

from kernels.garbage import collection_paused
from kernels.kernel import Kernel
from kernels.ode.driver import Driver, build_kernel
from kernels.ode.dynamics import Dynamics, prepare
from kernels.ode.methods.base import Method
from kernels.ode.methods.taylor import Taylor
from kernels.ode.nested import content
from kernels.ode.problem import Problem

_LARGEST_GROUPED_MODEL = 200  # operations; a longer step keeps the processor busy by itself


class ProblemKernels:
    """Writes and keeps the kernels of one problem. It is thread-safe."""

    driver: type[Driver] = Driver

    def __init__(self, problem: Problem) -> None:
        self.dynamics = prepare(problem)
        self._kernels: dict[Hashable, Kernel] = {}
        self.forcing_inputs: frozenset[str] = frozenset()  # known once a kernel with forcing is written
        self._building = threading.Lock()

    def kernel(self, method: Method, slides: bool, width: int, groups: int | None) -> Kernel:
        is_short = self.dynamics.size <= _LARGEST_GROUPED_MODEL and not self.dynamics.is_large
        key = (content(method) if vars(method) else type(method), slides, width, groups)
        with self._building, collection_paused():
            if key not in self._kernels:
                dynamics = self._dynamics_for(method, slides)
                self.forcing_inputs |= dynamics.forcing_inputs
                usual = 4 if is_short or dynamics.forcing else 1
                self._kernels[key] = build_kernel(dynamics, method, width, groups or usual, self.driver)
            return self._kernels[key]

    def _dynamics_for(self, method: Method, slides: bool) -> Dynamics:
        dynamics = self.dynamics
        if slides:
            return prepare(dynamics.problem, slides=True)
        if isinstance(method, Taylor) and any(switch.curve for switch in dynamics.switches):
            return prepare(dynamics.problem, terms=method.order)
        return dynamics


@dataclass(frozen=True)
class _KeyedProblem:
    key: Hashable
    problem: Problem = field(compare=False)


def program_of(problem: Problem, kind: type[ProblemKernels] = ProblemKernels) -> ProblemKernels:
    return _program(_KeyedProblem(content(problem), problem), kind)  # type: ignore[arg-type]


@lru_cache(maxsize=32)
def _program(request: _KeyedProblem, kind: type[ProblemKernels]) -> ProblemKernels:
    with collection_paused():
        return kind(request.problem)
