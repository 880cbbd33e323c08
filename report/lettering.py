"""Fits a name inside a rectangle."""

import re
from dataclasses import dataclass

from cellwright.report.drawing import shortened, text_width

LEADING = 1.15

_LONGEST = 45
_WORDS = re.compile(r"#?[^\s#]+\s*|[#\s]")


@dataclass(frozen=True)
class Lettering:
    """A name as it is set: its lines, its font size, and whether it reads upward."""

    lines: list[str]
    size: float
    upright: bool


def fit(name: str, width: float, height: float, largest: float) -> Lettering:
    """The largest lettering up to `largest`, on the fewest lines. It turns upright only for a clear gain."""
    words = _WORDS.findall(shortened(name, _LONGEST))
    wrappings = [_wrap(words, count) for count in range(1, min(len(words), 4) + 1)] or [[""]]
    options = [
        Lettering(lines, min(largest, _size(lines, *room)), upright)
        for upright, room in ((False, (width, height)), (True, (height, width)))
        for lines in wrappings
    ]
    return max(options, key=lambda option: option.size * (0.7 if option.upright else 1) * 0.92 ** len(option.lines))


def _size(lines: list[str], width: float, height: float) -> float:
    return 0.9 * min(width / max(1.0, *map(text_width, lines)), height / (len(lines) * LEADING))


def _wrap(words: list[str], count: int) -> list[str]:
    """At most `count` lines of about equal width."""
    target = text_width("".join(words)) / count
    lines = [words[0]]
    for word in words[1:]:
        if len(lines) < count and text_width(lines[-1]) + text_width(word) * 0.6 > target * 0.9:
            lines.append(word)
        else:
            lines[-1] += word
    return [line.strip() for line in lines]
