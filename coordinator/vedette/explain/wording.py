"""A discovered equation, and the doubts about it, in words."""

from collections.abc import Sequence

import numpy as np

from vedette_models import Discovery, Equation
from vedette_models.convergence import MAX_RHAT

CONSTANT = "1"
# A term with an inclusion between this and 1 less this is in doubt.
DOUBT = 0.2


def equation_text(equation: Equation, names: Sequence[str]) -> str:
    """The right-hand side."""
    parts = [
        f"{'-' if value < 0 else '+'} {abs(value):.6g}"
        + ("" if names[term] == CONSTANT else f" {names[term]}")
        for term, value in zip(equation.terms, equation.coefficients, strict=True)
    ]
    text = " ".join(parts) or "+ 0"
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


def caveats(found: Discovery, names: Sequence[str]) -> list[str]:
    notes = []
    for term, makers in found.redundant.items():
        others = [names[maker] for maker in makers]
        if others in ([], [CONSTANT]):
            why = "is constant" if others else "is 0 throughout"
        else:
            why = f"is collinear with {' and '.join(others)}"
        notes.append(f"{names[term]} {why}, so it was left out.")
    doubtful = np.flatnonzero(np.abs(found.inclusion - 0.5) < 0.5 - DOUBT)
    if len(doubtful):
        listed = ", ".join(names[term] for term in doubtful.tolist())
        notes.append(f"The data do not settle {listed}: too weak, or nearly collinear with others.")
    if found.rhat > MAX_RHAT:
        notes.append(
            f"The chains disagree (R-hat {found.rhat:.2f}), so treat the result with care."
        )
    return notes
