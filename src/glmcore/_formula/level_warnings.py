"""Warnings about levels of a factor that are likelier slips of the hand than levels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

from glmcore._base.accents import composed
from glmcore._base.warnings import warn
from glmcore._formula.values import Level, looks_like_number
from glmcore._inputs.labels import Labels
from glmcore._io.datafile import listing

# A slip is at least this many times rarer than the level that was meant.
_RARITY = 3
# Shorter words, such as Iran and Iraq, are often a letter apart in earnest.
_SHORTEST_MISSPELT = 5
# Among more levels than this, as among names, near spellings are to be expected.
_MOST_LEVELS_SPELT = 100
# Marks at either end, or between letters. Signs stay, as in A+ and A-, and so do the marks in numbers.
_MARK = r"(?:[^\w+\-<>=≤≥±%#$€£¥&\u2212]|_)"
_MARKS = re.compile(rf"^{_MARK}+(?!\d)|{_MARK}+$|(?<=[^\W\d])(?:{_MARK}|-)+(?=[^\W\d])")


def warn_of_stray_word(name: str, counts: Counter[Level]) -> None:
    """C() takes any levels, but one odd cell among repeated numbers is likelier a slip than a level."""
    words = [level for level in counts if isinstance(level, str) and not looks_like_number(level)]
    if len(words) == 1 and counts[words[0]] == 1 and counts.total() > 2 * len(counts):
        warn(
            f"{name} has numbers for levels, but for {listing(words)} in one row; it is kept as a level, "
            "so correct it or write NA if it is a mistake"
        )


def warn_of_twins(name: str, levels: list[Level]) -> None:
    twins: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            twins.setdefault(_folded(level), []).append(level)
    if groups := [group for group in twins.values() if len(group) > 1]:
        warn(
            f"{name} has levels that differ only in case or spacing, such as {listing(groups[0])}; "
            "they are kept apart, so spell them alike if they are the same"
        )


def warn_of_slips(name: str, counts: Counter[Level]) -> None:
    """A rare level that is a common one but for punctuation or accents or, in a single row, for a letter."""
    words = {level: count for level, count in counts.most_common() if isinstance(level, str)}
    if not words or max(words.values()) < _RARITY * min(words.values()):
        return
    commonest: dict[str, str] = {}
    for level, count in words.items():
        letters = _letters(level)
        near = [commonest.setdefault(letters, level)] if len(letters) > 1 else []
        if count == 1 and len(words) <= _MOST_LEVELS_SPELT:
            near += [other for other in commonest.values() if _is_misspelt(_folded(level), _folded(other))]
        for meant in near:
            if words[meant] >= _RARITY * count and _folded(meant) != _folded(level):
                warn(
                    f"{name} has {level!r} in {count:,} of the rows and {meant!r} in {words[meant]:,}; "
                    "they are kept apart, so spell them alike if they are the same"
                )
                return


def warn_of_group_slips(name: str, groups: Labels) -> None:
    """Many groups are likelier identifiers, which may well differ by a mark."""
    if groups.distinct.dtype.kind in "OU" and len(groups.distinct) <= _MOST_LEVELS_SPELT:
        labels = map(composed, groups.distinct.tolist())
        counts = Counter[Level](dict(zip(labels, groups.counts().tolist(), strict=True)))
        warn_of_twins(name, list(counts))
        warn_of_slips(name, counts)


def _folded(level: str) -> str:
    return unicodedata.normalize("NFKC", " ".join(level.split())).casefold()


def _letters(level: str) -> str:
    return _MARKS.sub("", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", _folded(level))))


def _is_misspelt(word: str, meant: str) -> bool:
    """Whether a letter is dropped, doubled or swapped. Another last letter often tells real levels apart."""
    return meant.isalpha() and len(meant) >= _SHORTEST_MISSPELT and word in _slips(meant)


def _slips(word: str) -> Iterator[str]:
    for at in range(len(word) - 1):
        if at:  # typical is no slip for atypical
            yield word[:at] + word[at + 1 :]
        yield word[: at + 1] + word[at:]
        yield word[:at] + word[at + 1] + word[at] + word[at + 2 :]
