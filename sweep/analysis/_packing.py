"""Nested dataclasses of arrays as two plain arrays, so that checkpoints need no pickle."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from math import prod
from typing import Any

import numpy as np


def pack(tree: Any) -> dict[str, np.ndarray]:
    """`layout` is JSON that says where each array lies in the bytes of `data`."""
    arrays: list[np.ndarray] = []
    size = 0

    def describe(node: Any) -> Any:
        nonlocal size
        if isinstance(node, np.ndarray):
            arrays.append(np.ascontiguousarray(node).reshape(-1).view(np.uint8))
            size += node.nbytes
            return {"dtype": node.dtype.str, "shape": node.shape, "offset": size - node.nbytes}
        if is_dataclass(node):
            members = {each.name: describe(getattr(node, each.name)) for each in fields(node)}
            return {"class": type(node).__name__, "members": members}
        if isinstance(node, Mapping):
            return {"members": {key: describe(value) for key, value in node.items()}}
        return [describe(item) for item in node] if isinstance(node, list) else node

    layout = json.dumps(describe(tree), default=int).encode()
    return {
        "layout": np.frombuffer(layout, np.uint8),
        "data": np.concatenate([np.empty(0, np.uint8), *arrays]),
    }


def unpack(arrays: Mapping[str, np.ndarray], classes: Iterable[type]) -> Any:
    """The tree that was packed. Only the given classes are built."""
    known, data = {each.__name__: each for each in classes}, arrays["data"]

    def build(node: Any) -> Any:
        if not isinstance(node, dict):
            return [build(item) for item in node] if isinstance(node, list) else node
        if "dtype" in node:
            flat = np.frombuffer(data, node["dtype"], prod(node["shape"]), node["offset"])
            return flat.reshape(node["shape"]).copy()
        members = {key: build(value) for key, value in node["members"].items()}
        return known[node["class"]](**members) if "class" in node else members

    return build(json.loads(arrays["layout"].tobytes()))
