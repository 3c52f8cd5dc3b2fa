"""`vedette discover FILE`: searches a recording for an equation, and prints it."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vedette.commands.console import say, show, show_table
from vedette.errors import InputError, blame
from vedette.explain.library import DiscoverOptions, target_and_terms
from vedette.explain.terms import Signals
from vedette.explain.wording import caveats, equation_text
from vedette.inputs.recording import read_recording
from vedette.wording import plural
from vedette_models import Discovery, discover
from vedette_models.discovery import SLABS

SHOWN_CHANCE = 0.05  # less likely terms and equations are only in --json


def discover_file(path: Path, options: DiscoverOptions, as_json: bool) -> None:
    if options.slab not in SLABS:
        raise InputError(f"--slab: {options.slab!r} is not a prior; give {' or '.join(SLABS)}")
    if options.step is not None and not 0 < options.step < math.inf:
        raise InputError(f"--step: {options.step} is not a time between rows; give one above 0")
    recording = read_recording(path, hints=options.hints)
    columns = dict(zip(recording.sensors, recording.values.T, strict=True))
    target, terms = target_and_terms(path, columns, options)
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
