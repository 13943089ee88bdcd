"""Single nodes as source text."""

import math

from kernels.expr import FALSE, Expr

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "lt": "<", "le": "<=", "eq": "=="}
_INFIX |= {"and": "&", "or": "|"}
_PREFIX = {"neg": "-", "not": "~"}


def leaf_text(node: Expr) -> str:
    if node.op == "local":
        return node.value
    if node.op == "truth":
        return "False" if node is FALSE else "True"
    if node.op == "number":
        return repr(node.value) if math.isfinite(node.value) else f"float('{node.value}')"
    raise ValueError(f"{node!r} must be bound to a value before it is written")


def operation_text(op: str, args: list[str]) -> str:
    if op in _INFIX:
        return f"({args[0]} {_INFIX[op]} {args[1]})"
    if op in _PREFIX:
        return f"({_PREFIX[op]}{args[0]})"
    return f"{op}({', '.join(args)})"
