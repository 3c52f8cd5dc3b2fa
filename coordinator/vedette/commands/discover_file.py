"""`vedette discover FILE`: builds a library from a recording's columns, and prints the result."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vedette.commands.console import say, show, show_table
from vedette.errors import InputError
from vedette.explain.terms import Factor, Signals, Term, build_library, parse_term
from vedette.explain.wording import caveats, equation_text
from vedette.inputs.hints import Hints
from vedette.inputs.recording import read_recording
from vedette.inputs.settings import blame
from vedette.inputs.spans import plural
from vedette_models import Discovery, discover
from vedette_models.discovery import SLABS

MAX_CELLS = 200_000_000  # samples times terms
SHOWN_CHANCE = 0.05  # less likely terms and equations are only in --json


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


def discover_file(path: Path, options: DiscoverOptions, as_json: bool) -> None:
    if options.slab not in SLABS:
        raise InputError(f"--slab: {options.slab!r} is not a prior; give {' or '.join(SLABS)}")
    if options.step is not None and not 0 < options.step < math.inf:
        raise InputError(f"--step: {options.step} is not a time between rows; give one above 0")
    recording = read_recording(path, hints=options.hints)
    columns = dict(zip(recording.sensors, recording.values.T, strict=True))
    usable = [name for name, values in columns.items() if np.isfinite(values).any()]
    with blame("--target"):
        target = parse_term(options.target or usable[-1], usable)
        if not target.factors:
            raise ValueError(f"{target} is only a number; name a column")
    terms = _library(target, usable, options)
    if len(terms) * len(recording.values) > MAX_CELLS:
        raise InputError(
            f"{path}: {len(recording.values):,} rows of {len(terms)} terms are over "
            f"{MAX_CELLS:,} values; lower --degree, or give fewer --input or rows"
        )
    step, window = options.step or recording.step, options.window and options.window | 1
    signals = Signals(columns, step, [target, *terms], window)
    for note in recording.notes:
        say(note)
    for name, samples in signals.windows.items():
        say(f"{name} is smoothed over {samples} samples (--smooth), {step:.6g} apart (--step)")
    with blame(str(path)):
        library = np.column_stack([signals.values(term) for term in terms])
        found = discover(library, signals.values(target), options.seed, slab=options.slab)
    names = list(map(str, terms))
    say(
        f"{plural(len(terms), 'term')}; {plural(found.samples, 'sample')}, "
        f"worth {found.effective_samples:,.0f} independent ones"
    )
    for note in caveats(found, names):
        say(note)
    (_print_json if as_json else _print_text)(str(target), names, found)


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


def _print_text(target: str, names: list[str], found: Discovery) -> None:
    best, *rest = found.equations
    show(f"{target} = {equation_text(best, names)}")
    show(f"with probability {best.probability:.2f}, and noise of {best.noise_sd:.3g}\n")
    rows = [
        (
            names[term],
            f"{found.inclusion[term]:.2f}",
            f"{value:.5g}",
            f"{low:.5g} to {high:.5g}",
            f"{share:.1%}",
        )
        for term, value, (low, high), share in zip(
            best.terms, best.coefficients, best.intervals, best.shares, strict=True
        )
    ]
    rows += [
        (names[term], f"{found.inclusion[term]:.2f}", "", "", "")
        for term in np.argsort(-found.inclusion, kind="stable")
        if term not in best.terms and found.inclusion[term] >= SHOWN_CHANCE
    ]
    show_table(("term", "inclusion", "coefficient", "95% interval", "share of the signal"), rows)
    if others := [one for one in rest if one.probability >= SHOWN_CHANCE]:
        show("\nOther equations:")
    for other in others:
        show(f"{other.probability:.2f}  {target} = {equation_text(other, names)}")


def _print_json(target: str, names: list[str], found: Discovery) -> None:
    def listed(terms: Sequence[int], **columns: np.ndarray) -> list[dict[str, object]]:
        return [
            {"term": names[term]} | {key: column[row].tolist() for key, column in columns.items()}
            for row, term in enumerate(terms)
        ]

    equations = [
        {
            "equation": f"{target} = {equation_text(one, names)}",
            "probability": one.probability,
            "noise_sd": one.noise_sd,
            "terms": listed(
                one.terms.tolist(),
                coefficient=one.coefficients,
                interval=one.intervals,
                share=one.shares,
            ),
        }
        for one in found.equations
    ]
    terms = listed(
        range(len(names)),
        inclusion=found.inclusion,
        coefficient=found.coefficients,
        interval=found.intervals,
    )
    counts = {"samples": found.samples, "effective_samples": found.effective_samples}
    result = {"target": target, "equations": equations, "terms": terms, "rhat": found.rhat}
    print(json.dumps(result | counts, indent=2, allow_nan=False))
