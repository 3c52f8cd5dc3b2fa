"""Builds the library of terms that `vedette discover` searches, from a recording's columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vedette.errors import InputError, blame
from vedette.explain.terms import Factor, Term, build_library, parse_term
from vedette.inputs.tables.hints import Hints
from vedette_models.arrays import Floats

MAX_CELLS = 200_000_000  # samples times terms


@dataclass(frozen=True)
class DiscoverOptions:
    target: str | None
    inputs: list[str]
    degree: int
    derivatives: int
    lags: int
    functions: list[str]
    terms: list[str]
    window: int | None
    step: float | None
    slab: str
    seed: int
    hints: Hints


def target_and_terms(
    path: Path, columns: Mapping[str, Floats], options: DiscoverOptions
) -> tuple[Term, list[Term]]:
    """What is to be explained, and the terms that may explain it."""
    rows = len(next(iter(columns.values())))
    usable = [name for name, values in columns.items() if np.isfinite(values).any()]
    with blame("--target"):
        target = parse_term(options.target or usable[-1], usable)
        if not target.factors:
            raise ValueError(f"{target} is only a number; name a column")
    terms = _library(target, usable, options)
    if len(terms) * rows > MAX_CELLS:
        raise InputError(
            f"{path}: {rows:,} rows of {len(terms)} terms are over "
            f"{MAX_CELLS:,} values; lower --degree, or give fewer --input or rows"
        )
    return target, terms


def _library(target: Term, names: Sequence[str], options: DiscoverOptions) -> list[Term]:
    own = [Factor(one.name, one.derivative, one.lag) for one in target.factors]
    with blame("--input"):
        given = [_variable(text, names) for text in options.inputs]
    if not given:  # a derivative is explained by the signal's lower ones, as well as by the rest
        given = [Factor(one.name, order) for one in own for order in range(one.derivative)]
        given += [Factor(name) for name in names if name not in {one.name for one in own}]
    variables = [
        replace(one, derivative=one.derivative + order, lag=one.lag + lag)
        for one in given
        for order in range(options.derivatives + 1)
        for lag in range(options.lags + 1)
    ]
    variables += [replace(one, lag=one.lag + 1 + lag) for one in own for lag in range(options.lags)]
    variables = [one for one in dict.fromkeys(variables) if one not in own]
    with blame("--degree"):
        terms = build_library(variables, options.degree, options.functions)
    with blame("--term"):
        terms = list(dict.fromkeys(terms + [parse_term(text, names) for text in options.terms]))
    if len(terms) == 1:
        raise InputError(f"there is nothing to explain {target} by; give --input, --lags or --term")
    return terms


def _variable(text: str, names: Sequence[str]) -> Factor:
    term = parse_term(text, names)
    if term.number != 1 or [(one.function, one.power) for one in term.factors] != [("", 1)]:
        raise ValueError(f"{text} is not a column, a derivative or a lag; give it as --term")
    return term.factors[0]
