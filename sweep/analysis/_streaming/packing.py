"""Nested dataclasses of arrays as two plain arrays, so that checkpoints need no pickle.

The recursive helpers are not closures: one that calls itself is a reference cycle, and would hold the
arrays of every chunk until the garbage collector ran.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from math import prod
from typing import Any

import numpy as np


@dataclass
class _Bytes:
    parts: list[np.ndarray] = field(default_factory=list)
    size: int = 0


def pack(tree: Any) -> dict[str, np.ndarray]:
    """`layout` is JSON that says where each array lies in the bytes of `data`."""
    data = _Bytes()
    layout = json.dumps(_describe(tree, data), default=int).encode()
    return {
        "layout": np.frombuffer(layout, np.uint8),
        "data": np.concatenate([np.empty(0, np.uint8), *data.parts]),
    }


def packed_size(tree: Any) -> int:
    """The bytes in its arrays."""
    if isinstance(tree, np.ndarray):
        return tree.nbytes
    if is_dataclass(tree):
        tree = vars(tree)
    return sum(
        map(
            packed_size,
            tree.values() if isinstance(tree, Mapping) else tree if isinstance(tree, list) else (),
        )
    )


def unpack(arrays: Mapping[str, np.ndarray], classes: Iterable[type]) -> Any:
    """The tree that was packed. Only the given classes are built."""
    known = {each.__name__: each for each in classes}
    return _build(json.loads(arrays["layout"].tobytes()), arrays["data"], known)


def _describe(node: Any, data: _Bytes) -> Any:
    if isinstance(node, np.ndarray):
        data.parts.append(np.ascontiguousarray(node).reshape(-1).view(np.uint8))
        data.size += node.nbytes
        return {"dtype": node.dtype.str, "shape": node.shape, "offset": data.size - node.nbytes}
    if is_dataclass(node):
        members = {each.name: _describe(getattr(node, each.name), data) for each in fields(node)}
        return {"class": type(node).__name__, "members": members}
    if isinstance(node, Mapping):
        return {"members": {key: _describe(value, data) for key, value in node.items()}}
    return [_describe(item, data) for item in node] if isinstance(node, list) else node


def _build(node: Any, data: np.ndarray, known: Mapping[str, type]) -> Any:
    if not isinstance(node, dict):
        return [_build(item, data, known) for item in node] if isinstance(node, list) else node
    if "dtype" in node:
        flat = np.frombuffer(data, node["dtype"], prod(node["shape"]), node["offset"])
        return flat.reshape(node["shape"]).copy()
    members = {key: _build(value, data, known) for key, value in node["members"].items()}
    return known[node["class"]](**members) if "class" in node else members
