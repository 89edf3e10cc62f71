"""How each variable becomes columns, and which columns each term gets."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import contrasts as library
from numpy.typing import NDArray

from glmcore._base.accents import composed
from glmcore._base.types import Array, Mask
from glmcore._formula.large_numbers import rounded_places
from glmcore._formula.limits import MAX_CONTRAST_LEVELS, MAX_DEGREE, MAX_PENALIZED_COLUMNS
from glmcore._formula.values import Factor, Floats, Level
from glmcore._inputs.coded import code_type
from glmcore._io.datafile import listing
from glmcore._pickles import storable
from glmcore.errors import InputError


@storable
@dataclass(frozen=True)
class NumberCoding:
    """Columns of numbers. Where they add up to one, the reduced coding leaves out the first."""

    labels: tuple[str, ...] | None
    spans_intercept: bool

    def suffixes(self, reduced: bool) -> list[str]:
        return [""] if self.labels is None else [f"[{label}]" for label in self.labels[reduced:]]

    def width(self, reduced: bool) -> int:
        return 1 if self.labels is None else len(self.labels) - reduced

    def slots(self, reduced: bool) -> int:
        return self.width(reduced)


@storable
@dataclass(frozen=True)
class FactorCoding:
    """One column for each level. The reduced coding leaves out level `base`, or is `matrix`."""

    levels: tuple[Level, ...]
    base: int | None
    matrix: Floats | None = None
    labels: tuple[str, ...] = ()
    spans_intercept: bool = True

    def suffixes(self, reduced: bool) -> list[str]:
        if not reduced:
            return [f"[{level}]" for level in self.levels]
        if self.matrix is not None:
            return [f"[{label}]" for label in self.labels]
        return [f"[T.{level}]" for at, level in enumerate(self.levels) if at != self.base]

    def width(self, reduced: bool) -> int:
        return len(self.labels) if reduced and self.matrix is not None else len(self.levels) - reduced

    def slots(self, reduced: bool) -> int:
        """The most values that are not zero in a row."""
        return len(self.labels) if reduced and self.matrix is not None else 1

    def places(self, levels: Sequence[Level], name: str) -> NDArray[np.int32]:
        """Where each of these is among our levels, or -1."""
        exact = {level: at for at, level in enumerate(self.levels)}
        exact |= rounded_places(name, exact, levels)
        places = [exact.get(one, -1) for one in levels]
        if -1 in places:
            # A file that holds only the levels 1 and 2 of "1", "2", "3+" is read as numbers.
            spelt = {_spelling(level): at for at, level in enumerate(self.levels)}
            places = [exact[one] if one in exact else spelt.get(_spelling(one), -1) for one in levels]
        return np.array(places, np.int32)

    def unseen(self, found: Factor, name: str) -> Mask:
        """The rows whose level is none of ours. One that could be several is left to `positions`."""
        lacking = self._with_codes_apart(found, self.places(found.levels, name)) < 0
        if lacking.any():
            numbers = set(map(_number, self.levels))
            lacking &= [level not in numbers for level in found.written or found.levels]
        return lacking.take(found.codes)

    def positions(self, found: Factor, name: str, rows: NDArray[np.intp]) -> Array:
        """Each row's place among our levels, as a new array of narrow integers."""
        places = self._with_codes_apart(found, self.places(found.levels, name))
        if places.min(initial=0) < 0 and (unseen := np.flatnonzero(places.take(found.codes) < 0)).size:
            row, level = int(rows[unseen[0]]), (found.written or found.levels)[found.codes[unseen[0]]]
            alike = [one for one in self.levels if _number(one) == level]
            problem = (
                f"which could be any of the levels {listing(alike)}; give it as text"
                if len(alike) > 1
                else f"a level that the model has not seen; its levels are {listing(self.levels)}"
            )
            raise InputError(
                f"{name}[{row}] is {level!r}, {problem}",
                "data",
                row,
            )
        kind = code_type(len(self.levels))
        if np.array_equal(places, np.arange(len(places))):
            return found.codes.astype(kind)
        return places.astype(kind).take(found.codes)

    def _with_codes_apart(self, found: Factor, places: NDArray[np.int32]) -> NDArray[np.int32]:
        """Correct the places of levels such as "1.1" and "1.10", which are two texts but one number."""
        if found.written is None:
            if all(isinstance(one, str) for one in found.levels):
                return places
            spellings = Counter[Any](_number(level) for level in self.levels if isinstance(level, str))
            return np.where([spellings[one] > 1 for one in found.levels], np.int32(-1), places)
        # A workbook's text goes by its number only where the model's levels are numbers.
        known: dict[Any, int] = {
            _spelling(one): at for at, one in enumerate(self.levels) if isinstance(one, str)
        }
        known |= {level: at for at, level in enumerate(self.levels)}
        numbers = (_number(one) if isinstance(one, str) else one for one in found.levels)
        choices = ((text, _spelling(text), one) for text, one in zip(found.written, numbers, strict=True))
        return np.array(
            [next((known[key] for key in keys if key in known), -1) for keys in choices], np.int32
        )


Coding = NumberCoding | FactorCoding
# Variables whose columns are multiplied together, each with whether its coding is reduced.
Product = tuple[tuple[str, bool], ...]


@storable
@dataclass(frozen=True)
class Term:
    """`columns` counts from the first column of X. A `marginal` term lies inside an interaction."""

    name: str
    variables: tuple[str, ...]
    columns: range
    marginal: bool


@storable
@dataclass(frozen=True)
class Layout:
    """`slots` is the most values that are not zero in a row of X."""

    names: tuple[str, ...]
    terms: tuple[Term, ...]
    blocks: tuple[Product, ...]
    slots: int


def factor_coding(levels: list[Level], contrasts: Any, spans_intercept: bool) -> FactorCoding:
    """Apply one of formulaic's contrasts, or a matrix or dict of the user's. Raises ValueError."""
    contrasts = library.TreatmentContrasts() if contrasts is None else contrasts
    contrasts = contrasts() if isinstance(contrasts, type) else contrasts
    if isinstance(contrasts, library.TreatmentContrasts):
        try:
            alike = list(map(composed, levels))
            base = composed(contrasts.get_drop_field(alike, reduced_rank=False))
            return FactorCoding(tuple(levels), alike.index(base), spans_intercept=spans_intercept)
        except ValueError:
            raise ValueError(f"{contrasts.base!r} is not among its levels, {listing(levels)}") from None
    if isinstance(contrasts, str | int | float):
        raise ValueError(f"to choose the reference level, write contr.treatment({contrasts!r})")
    most = MAX_DEGREE + 1 if isinstance(contrasts, library.PolyContrasts) else MAX_CONTRAST_LEVELS
    if not 2 <= len(levels) <= most:
        raise ValueError(f"these contrasts need from 2 to {most:,} levels, and it has {len(levels):,}")
    if not isinstance(contrasts, library.Contrasts):
        contrasts = library.CustomContrasts(contrasts)
    if isinstance(contrasts, library.CustomContrasts) and contrasts.contrasts.shape[:-1] != (len(levels),):
        raise ValueError(f"its contrasts need one row for each of its levels, {listing(levels)}")
    table = contrasts.get_coding_matrix(levels, reduced_rank=True)
    matrix = np.array(table, np.float64)
    if not np.isfinite(matrix).all():
        raise ValueError("its contrasts must be finite numbers")
    form = contrasts.get_factor_format(levels, reduced_rank=True)
    fields = contrasts.get_coding_column_names(levels, reduced_rank=True)
    labels = tuple(form.format(name="", field=field)[1:-1] for field in fields)
    return FactorCoding(tuple(levels), None, matrix, labels, spans_intercept)


def lay_out(
    terms: Sequence[tuple[str, ...]],
    intercept: bool,
    codings: Mapping[str, Coding],
    most: int,
    penalties: Sequence[float] = (),
) -> Layout:
    """Give each term the columns that add to the terms before it, named and ordered as by formulaic.

    A term with a positive weight in `penalties` keeps all its levels. The other terms are laid out as if it
    were absent, since whatever they left to it would be penalized.
    """
    spanned: set[frozenset[str]] = {frozenset()} if intercept else set()
    spanned_freely = set(spanned)
    # Both by whether the columns are penalized.
    counts, limits = [0, 0], (most, MAX_PENALIZED_COLUMNS)
    sets = [frozenset(term) for term in terms]
    interactions = [variables for variables in sets if len(variables) > 1]
    names: list[str] = []
    laid: list[Term] = []
    blocks: list[Product] = []
    for term, variables, weight in zip(terms, sets, penalties or [0] * len(terms), strict=True):
        first, is_penalized = len(names), weight > 0
        own = [_whole(term, codings, spanned)] if is_penalized else _blocks(term, codings, spanned_freely)
        if penalties:
            spanned.update(map(frozenset, _products(term, codings)))
        for block in own:
            widths = {name: codings[name].width(reduced) for name, reduced in block}
            if single := [name for name, width in widths.items() if not width]:
                raise InputError(f"{single[0]} has one level only, so it cannot be a term", "formula")
            counts[is_penalized] += math.prod(widths.values())
            if counts[is_penalized] > limits[is_penalized]:
                hint = "" if penalties else absorbing_hint(term, codings)
                raise InputError(
                    f"{':'.join(term)} adds {math.prod(widths.values()):,} columns, which takes the design "
                    f"past the limit of {limits[is_penalized]:,}{hint}",
                    "formula",
                )
            parts = [[name + end for end in codings[name].suffixes(reduced)] for name, reduced in block]
            names += [":".join(reversed(names)) for names in itertools.product(*reversed(parts))]
            blocks.append(block)
        marginal = any(variables < other for other in interactions)
        laid.append(Term(":".join(term), term, range(first, len(names)), marginal))
    for name, count in Counter(["Intercept"] * intercept + names).items():
        if count > 1:
            raise InputError(f"two columns of the design would be called {name!r}; rename one", "formula")
    slots = sum(math.prod(codings[name].slots(reduced) for name, reduced in block) for block in blocks)
    return Layout(tuple(names), tuple(laid), tuple(blocks), slots)


def product_width(block: Product, codings: Mapping[str, Coding]) -> int:
    return math.prod(codings[name].width(reduced) for name, reduced in block)


def absorbing_hint(term: Sequence[str], codings: Mapping[str, Coding]) -> str:
    """To end the refusal of a term with too many columns, if it is made of factors alone."""
    if not all(isinstance(codings[name], FactorCoding) for name in term):
        return ""
    return f"; to fit so many levels, absorb them after a bar, as in y ~ x | {':'.join(term)}"


def _products(term: tuple[str, ...], codings: Mapping[str, Coding]) -> list[tuple[str, ...]]:
    """Those of reduced codings that together span the term."""
    choices = [((name,), ()) if codings[name].spans_intercept else ((name,),) for name in term]
    return [sum(chosen, ()) for chosen in itertools.product(*choices)]


def _whole(term: tuple[str, ...], codings: Mapping[str, Coding], spanned: set[frozenset[str]]) -> Product:
    """A penalized term. A matrix of contrasts says what to penalize, so it is kept where nothing is lost."""

    def keeps_contrasts(name: str) -> bool:
        coding = codings[name]
        has_matrix = isinstance(coding, FactorCoding) and coding.matrix is not None
        return has_matrix and coding.spans_intercept and frozenset(term) - {name} in spanned

    return tuple((name, keeps_contrasts(name)) for name in term)


def _blocks(
    term: tuple[str, ...], codings: Mapping[str, Coding], spanned: set[frozenset[str]]
) -> Iterator[Product]:
    """Split a term into products of reduced codings, keep the new ones, and join those that fit.

    A full coding spans the reduced one and the constant, so a product with and without a reduced
    factor joins into one with its full coding.
    """
    products = _products(term, codings)
    new = sorted((product for product in products if frozenset(product) not in spanned), key=len)
    spanned.update(map(frozenset, new))
    kept: dict[Product, int] = {}
    for order, product in enumerate(new):
        block = tuple((name, codings[name].spans_intercept) for name in product)
        while True:
            without = {at: block[:at] + block[at + 1 :] for at, (_, reduced) in enumerate(block) if reduced}
            matches = [(kept[rest], at) for at, rest in without.items() if rest in kept]
            if not matches:
                break
            at = min(matches)[1]
            del kept[without[at]]
            block = (*block[:at], (block[at][0], False), *block[at + 1 :])
        kept[block] = order
    return iter(kept)


def _number(level: Level) -> float | None:
    """The number that a level of text spells."""
    try:
        return float(level) if isinstance(level, str) else None
    except ValueError:
        return None


def _spelling(level: Level) -> str:
    if isinstance(level, float) and not level.is_integer() and float(np.float32(level)) == level:
        level = float(str(np.float32(level)))  # so that a float32 0.2 finds the level 0.2
    text: str = composed(str(level))
    return text.lower() if text.lower() in ("true", "false") else text.removesuffix(".0")
