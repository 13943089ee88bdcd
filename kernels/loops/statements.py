"""What loops need from `kernels.writer.Writer`, which in turn uses them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from kernels.addresses import Index, Indices, Numbers
from kernels.expr import Expr, Operand


class StatementWriter(Protocol):
    def numbers(self, values: Iterable[float]) -> Numbers: ...

    def indices(self, values: Iterable[int]) -> Indices: ...

    def let(self, expr: Operand) -> Expr: ...

    def variable(self, initial: Operand) -> Expr: ...

    def spell_out(self, changes: Mapping[Expr, Operand]) -> None: ...

    def scratch(self, size: int) -> int: ...

    def copies(self, values: Sequence[Expr]) -> list[int]: ...

    def repeat(
        self, stop: Index | int, start: Index | int = 0, step: int = 1
    ) -> AbstractContextManager[Index]: ...

    def subroutine(self, write: Callable[[], object]) -> Callable[[], None]: ...
