"""How the loops of this package are declared and compiled.

Loops allocate nothing, so callers pass their results and scratch space. No flag lets LLVM reorder a sum, so a
column's bits depend neither on the other columns nor on the processor's vector width.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_type_hints

import numpy as np
from numba import types
from numba.extending import register_jitable

from kernels import cache

Function = TypeVar("Function", bound=Callable[..., Any])

Floats1: TypeAlias = Annotated[np.ndarray, types.float64[::1]]
Floats2: TypeAlias = Annotated[np.ndarray, types.float64[:, ::1]]
Floats3: TypeAlias = Annotated[np.ndarray, types.float64[:, :, ::1]]
StridedFloats3: TypeAlias = Annotated[np.ndarray, types.float64[:, :, :]]
Integers1: TypeAlias = Annotated[np.ndarray, types.int64[::1]]
Integers2: TypeAlias = Annotated[np.ndarray, types.int64[:, ::1]]
Bytes1: TypeAlias = Annotated[np.ndarray, types.uint8[::1]]
Bytes2: TypeAlias = Annotated[np.ndarray, types.uint8[:, ::1]]

LANES = 128
"""How many partial sums run side by side, so that a sum in a fixed order still fills the vectors."""

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_SCALARS = {int: types.int64, float: types.float64}


def loop(function: Function) -> Function:
    """Compile a function for its annotated types when it is first called, or load it from the cache."""
    compiled = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            signature = tuple(_argument_types(function))
            compiled = cache.compiled_function(function, signature, _package_source(), _OPTIONS)
        return compiled(*arguments)

    return cast(Function, call)


def helper(function: Function) -> Function:
    """Let loops call a function. It is compiled with them."""
    return register_jitable(**_OPTIONS)(function)


def _argument_types(declared: Any) -> list[Any]:
    hints = get_type_hints(declared, include_extras=True)
    return [_numba_type(hint) for name, hint in hints.items() if name != "return"]


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    return _SCALARS.get(hint) or types.BaseTuple.from_types(_argument_types(hint), hint)


@functools.cache
def _package_source() -> str:
    return "\n".join(path.read_text(encoding="utf-8") for path in sorted(Path(__file__).parent.glob("*.py")))


@helper
def fill(array: Any, value: Any) -> None:
    for index in range(len(array)):
        array[index] = value


@helper
def total(values: Floats1) -> float:
    result = 0.0
    for index in range(len(values)):
        result += values[index]
    return result


@helper
def add_multiple(target: Floats1, factor: float, values: Floats1) -> None:
    for index in range(len(target)):
        target[index] += factor * values[index]


@helper
def dot(first: Floats1, second: Floats1, scratch: Floats1) -> float:
    lanes = scratch[: min(LANES, len(first))]
    fill(lanes, 0.0)
    for start in range(0, len(first), LANES):
        left, right = first[start : start + LANES], second[start : start + LANES]
        for index in range(len(left)):
            lanes[index] += left[index] * right[index]
    return total(lanes)


@helper
def ordered_bits(value: float) -> Any:
    """An integer that rises with the value. Unlike floats, integers can be compared many at a time."""
    bits = np.float64(value).view(np.int64)
    return bits ^ ((bits >> 63) & 0x7FFF_FFFF_FFFF_FFFF)


@helper
def value_of(bits: Any) -> Any:
    """The inverse of `ordered_bits`."""
    return np.int64(bits ^ ((bits >> 63) & 0x7FFF_FFFF_FFFF_FFFF)).view(np.float64)
