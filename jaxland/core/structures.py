"""A pytree's structure as JSON. Unlike a pickle, reading it back imports and runs nothing."""

import sys
from functools import reduce
from typing import Any, TypeAlias

import jax
import numpy as np
from jax import tree_util

Structure: TypeAlias = Any
"""A `PyTreeDef`, which JAX hides from type checkers."""

_SCALARS = bool, int, float, str


def describe_structure(structure: Structure) -> Any:
    """Raises `TypeError` if a static field holds more than plain numbers, text and pytrees."""
    node = structure.node_data()
    if node is None:
        return "leaf"
    kind = None if node[0] is type(None) else name_of(node[0])
    return [kind, describe(node[1]), [describe_structure(each) for each in structure.children()]]


def describe(value: Any) -> Any:
    """The same for a pytree of plain numbers and text, with its leaves."""
    if value is None or type(value) in _SCALARS:
        return value
    leaves, structure = jax.tree.flatten(value)
    leaves = [leaf.item() if isinstance(leaf, np.integer | np.str_) else leaf for leaf in leaves]
    if not all(type(leaf) in _SCALARS for leaf in leaves):
        raise TypeError(f"{value!r} holds more than numbers and text.")
    return [describe_structure(structure), leaves]


def restore_structure(description: Any) -> Structure:
    """JAX refuses any class that is not registered as a pytree."""
    if description == "leaf":
        return jax.tree.structure(0)
    name, static, children = description
    if isinstance(static, list):
        static = restore_structure(static[0]).unflatten(static[1])
    node = type(None) if name is None else named(name), static
    children = [restore_structure(each) for each in children]
    return tree_util.PyTreeDef.from_node_data_and_children(
        tree_util.default_registry, node, children
    )


def name_of(thing: Any) -> str:
    """Raises `TypeError` unless the name leads back to it, as a closure's does not."""
    name = f"{thing.__module__}:{thing.__qualname__}"
    if named(name) is not thing:
        raise TypeError(f"{thing!r} is not known as {name}.")
    return name


def named(name: str) -> Any:
    """What has this name in the modules already loaded, or None."""
    module, _, path = name.partition(":")
    return reduce(
        lambda at, part: getattr(at, part, None), path.split("."), sys.modules.get(module)
    )
