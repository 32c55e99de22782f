"""The terms that a column of numbers, a category or a formula adds."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxland.parcels.bases import Contrasts, Curve, Levels, Lines
from jaxland.parcels.builder import FREE, MAJOR, MINOR, LayoutBuilder
from jaxland.parcels.layout import LOCATION, Term

_GROUPS = ("baseline", LOCATION, "size", "time", "gradient", "uncertainty", "log_land_value")


def add_covariate(builder: LayoutBuilder, column: str) -> None:
    role, _, group = column.removesuffix(" (blank)").partition(".")
    group = "size" if "lot_size" in group else f"{group} column" if group in _GROUPS else group
    # A building's columns may still tell vacant sales apart, as a class code does. They then
    # describe the sale, and a land value is for the average one.
    for side in ("land" if role == "land" else "sale", "improved"):
        values, name = builder.lots[column][builder.rows(side)], f"{side} {column}"
        if values.ndim == 2:
            if len(values) and (role != "building" or side == "improved"):
                _formula(builder, Term(name, group, side, FREE, (name,), learned=False), column)
        elif len(np.unique(values[np.isfinite(values)])) < 2:
            continue
        elif values.dtype == float:
            _number(builder, Term(name, group, side, MINOR, (name,)), column)
        else:
            _category(builder, Term(name, group, side, MAJOR, (name,)), column)


def _formula(builder: LayoutBuilder, term: Term, column: str) -> None:
    lines = Lines.through(column, builder.lots[column][builder.rows(term.side)])
    lines = lines.extended(3)
    # As in the paper, a land value is for a sale whose terms are zero.
    builder.basis(term.name, replace(lines, centre=lines.centre * (term.side != "sale")))
    builder.add(term)


def _number(builder: LayoutBuilder, term: Term, column: str) -> None:
    values = builder.lots[column][builder.rows(term.side)]
    known = values[np.isfinite(values)]
    tail = 0.002 if len(np.unique(known)) > 20 else 0
    line = Lines.through(column, known, tail)
    # What a flat end left unexplained of a very large house would be credited to its land.
    builder.basis(term.name, line.extended(1) if term.side == "improved" else line)
    builder.add(replace(term, scale=FREE if term.side == "improved" else MAJOR, learned=False))
    if term.side != "sale":
        add_curve(builder, term, column, known)


def _category(builder: LayoutBuilder, term: Term, column: str) -> None:
    codes, improved = builder.lots[column][builder.rows(term.side)], term.side == "improved"
    every = Levels(column, builder.lots[column].max() + 1)
    builder.basis(term.name, Contrasts.among(column, codes, 8) if term.side == "sale" else every)
    builder.add(term)
    own = [builder.bases[each.basis] for each in builder.noise if each.improved == improved]
    if not any(isinstance(basis, Contrasts) for basis in own):
        kinds = builder.basis(f"{term.name} noise", Contrasts.among(column, codes, 3))
        builder.noise.append(builder.feature(term.group, kinds, improved))


def add_curve(
    builder: LayoutBuilder, term: Term, column: str, values: Float[np.ndarray, " rows"]
) -> None:
    """Bends around the straight line, with more knots for more sales."""
    count = int(np.clip(len(values) ** (1 / 3), 3, 10))
    quantiles = np.quantile(values, np.linspace(0.002, 0.998, count))
    # Halfway to even spacing, since a tail with few sales can still hold a long stretch.
    knots = (quantiles + np.linspace(quantiles[0], quantiles[-1], count)) / 2
    if len(np.unique(values)) > 3 and np.ptp(knots) > 0:
        name = builder.basis(f"{term.name} curve", Curve(column, knots, np.ptp(knots) / 2))
        builder.add(replace(term, name=name, bases=(name,)))
