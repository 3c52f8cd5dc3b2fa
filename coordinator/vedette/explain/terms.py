"""Terms as users write them, such as `2.5*x'*abs(x')`, and their values. Nothing is run as code.

term   = factor {"*" factor}
factor = number | (variable | function "(" variable ")") ["^" digits]
variable = name {"'"} ["[-" digits "]"]
"""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from vedette.wording import list_some, quote
from vedette_models.discovery import MAX_TERMS
from vedette_models.discovery.smoothing import MAX_DERIVATIVE, best_window, smoothed

Floats = NDArray[np.float64]

FUNCTIONS = {"sign": np.sign, "abs": np.abs, "sin": np.sin, "cos": np.cos}
_NUMBER = re.compile(r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_FORM = "write a product such as 2*x^2*sign(y')*z[-1]"


@dataclass(frozen=True)
class Factor:
    name: str
    derivative: int = 0
    lag: int = 0
    function: str = ""
    power: int = 1

    def __str__(self) -> str:
        name = f'"{self.name}"' if _NUMBER.fullmatch(self.name) else self.name
        text = name + "'" * self.derivative + (f"[-{self.lag}]" if self.lag else "")
        text = f"{self.function}({text})" if self.function else text
        return text if self.power == 1 else f"{text}^{self.power}"


@dataclass(frozen=True)
class Term:
    factors: tuple[Factor, ...] = ()
    number: float = 1.0

    def __str__(self) -> str:
        lead = [f"{self.number:.10g}"] if self.number != 1 or not self.factors else []
        return "*".join([*lead, *map(str, self.factors)])


def parse_term(text: str, names: Sequence[str]) -> Term:
    """A column's name may hold any character, so the longest that fits is taken. ValueError."""
    bare = [re.sub(r"\s*(\([^(]*\)|\[[^\[]*\])$", "", name) for name in names]  # with no unit
    counts = Counter(bare)
    meant = {
        short: name for short, name in zip(bare, names, strict=True) if short and counts[short] == 1
    }
    meant |= {name: name for name in names}
    name = "|".join(map(re.escape, sorted(meant, key=len, reverse=True)))
    factor = re.compile(
        rf"\s*(?:(?:(?P<function>{'|'.join(FUNCTIONS)})\()?(?P<name>{name})(?P<primes>'*)"
        rf"(?:\[-(?P<lag>\d{{1,9}})\])?(?(function)\))(?:\^(?P<power>\d\d?))?"
        rf"|(?P<number>{_NUMBER.pattern}))\s*(?:\*(?=.)|$)"
    )
    factors, number, place = [], 1.0, 0
    while place < len(text) or not place:
        if not (match := factor.match(text, place)):
            raise ValueError(
                f"cannot read {quote(text[place:])}; {_FORM}, of the columns {list_some(names, 20)}"
            )
        place = match.end()
        if match["number"]:
            number *= float(match["number"])
        elif len(match["primes"]) > MAX_DERIVATIVE:
            raise ValueError(f"{quote(text)} has too many primes; use up to {MAX_DERIVATIVE}")
        else:
            timing = len(match["primes"]), int(match["lag"] or 0)
            shape = match["function"] or "", int(match["power"] or 1)
            factors.append(Factor(meant[match["name"]], *timing, *shape))
    return Term(tuple(factors), number)


def build_library(variables: Sequence[Factor], degree: int, functions: Sequence[str]) -> list[Term]:
    """The constant, all products of up to `degree` variables, and each function of each."""
    products = (
        Term(tuple(replace(one, power=len(list(same))) for one, same in itertools.groupby(chosen)))
        for size in range(degree + 1)
        for chosen in itertools.combinations_with_replacement(variables, size)
    )
    shaped = (Term((replace(one, function=name),)) for name in functions for one in variables)
    terms = list(itertools.islice(itertools.chain(products, shaped), MAX_TERMS + 1))
    if len(terms) > MAX_TERMS:
        raise ValueError(
            f"that makes over {MAX_TERMS} terms; lower --degree, or give fewer --input"
        )
    return terms


class Signals:
    """Columns at even steps. One that has a derivative in any term is smoothed in all of them."""

    def __init__(
        self, columns: Mapping[str, Floats], step: float, terms: Sequence[Term], window: int | None
    ) -> None:
        self._columns, self._step = columns, step
        derived = {f.name: None for term in terms for f in term.factors if f.derivative}
        self.windows = {name: window or best_window(columns[name]) for name in derived}
        self._made: dict[tuple[str, int], Floats] = {}

    def values(self, term: Term) -> Floats:
        product = np.full(len(next(iter(self._columns.values()))), term.number)
        with np.errstate(all="ignore"):
            for factor in term.factors:
                signal = self._signal(factor.name, factor.derivative)
                shifted = np.full(len(signal), np.nan)
                shifted[factor.lag :] = signal[: max(len(signal) - factor.lag, 0)]
                product *= FUNCTIONS.get(factor.function, np.positive)(shifted) ** factor.power
        if np.isinf(product).any():
            raise ValueError(f"{term} is too large to compute; lower its power")
        return product

    def _signal(self, name: str, derivative: int) -> Floats:
        if name not in self.windows:
            return self._columns[name]
        if (name, derivative) not in self._made:
            made = smoothed(self._columns[name], self.windows[name], derivative)
            self._made[name, derivative] = made / np.float64(self._step) ** derivative
        return self._made[name, derivative]
