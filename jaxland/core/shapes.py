"""Checks of shapes, made as a kernel is traced, whose messages name the field."""

import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxland.errors import InputError


def check_shapes(owner: str, **fields: tuple[ArrayLike | None, str]) -> dict[str, int]:
    """Each field has its array and the axes wanted, such as "sales terms". Returns their lengths.

    An axis is a name or a number, and one name has one length in all the fields. "" is a scalar.
    Alternatives are joined by "|", as in "years assets | assets". A field of None is passed over.
    """
    lengths: dict[str, int] = {}
    for name, (array, wanted) in fields.items():
        if array is None:
            continue
        shape, forms = jnp.shape(array), [form.split() for form in wanted.split("|")]
        found = next(
            (x for axes in forms if (x := _matched(shape, axes, lengths)) is not None), None
        )
        if found is None:
            shown = " or ".join(_shown(axes, lengths) for axes in forms)
            raise InputError(f"{owner}: {name} has shape {shape}, but must have shape {shown}.")
        lengths = found
    return lengths


def _matched(
    shape: tuple[int, ...], axes: list[str], known: dict[str, int]
) -> dict[str, int] | None:
    lengths = dict(known)
    is_so = len(shape) == len(axes) and all(
        size == (int(axis) if axis.isdigit() else lengths.setdefault(axis, size))
        for axis, size in zip(axes, shape, strict=True)
    )
    return lengths if is_so else None


def _shown(axes: list[str], known: dict[str, int]) -> str:
    return f"({', '.join(f'{axis}={known[axis]}' if axis in known else axis for axis in axes)})"
