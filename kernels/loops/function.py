"""A large batch of expressions that is written once, and computed for different arguments."""

from collections.abc import Callable, Sequence

from kernels.expr import Expr, Operand
from kernels.writer import Array, Writer


class Function:
    """A subroutine with arguments. Beside those, `body` may use only what is set wherever it is called."""

    def __init__(self, writer: Writer, arity: int, body: Callable[[list[Expr]], Sequence[Operand]]) -> None:
        self._writer, self._target = writer, writer.counter(0)
        array = writer.array(arity | 1)
        self._arguments = [array[i] for i in range(arity)]

        def write() -> None:
            results, target = body(self._arguments), Array(self._target)
            self._count = len(results)
            writer.store({target[i]: result for i, result in enumerate(results)})

        self._call = writer.subroutine(write)

    def __call__(self, arguments: Sequence[Operand]) -> list[Expr]:
        writer = self._writer
        writer.store(dict(zip(self._arguments, arguments, strict=True)))
        results = writer.array(self._count | 1)
        writer.set_counter(self._target, results.start)
        self._call()
        return writer.settled(results, self._count)
