"""Charts with axes, as plain SVG, which prints sharply and needs no script."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

from markupsafe import Markup

from cellwright.report import drawing
from cellwright.report.drawing import BLUE, GREY, INK, MUTED, PAPER, RED, RULE, shortened, text_width, tip, turn, words
from cellwright.report.markup import Content, tag, together
from cellwright.report.wording import percent, rounded

FULL, HALF = 1060.0, 516.0

_TOP, _PLOT_HEIGHT, _FONT = 34.0, 230.0, 12.0
_LABEL_ROOM = 13.0


@dataclass(frozen=True)
class Axis:
    """Round ticks, laid from `start` to `end` in the drawing."""

    ticks: list[float]
    start: float
    end: float

    def at(self, value: float) -> float:
        """Where a value lies in the drawing."""
        return self.start + (self.end - self.start) * (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])


class Plot:
    """A frame with a value axis on the left, whose title stands above it."""

    def __init__(self, width: float, title: str, ticks: list[float], right: float = 24) -> None:
        self.width, self.title = width, title
        self.left = 14 + _FONT * max(text_width(rounded(tick)) for tick in ticks)
        self.right, self.bottom = width - right, _TOP + _PLOT_HEIGHT
        self.y = Axis(ticks, self.bottom, _TOP)
        self._below = 30.0

    def categories(self, names: Sequence[str]) -> tuple[list[float], float, Markup]:
        """Each name's centre, the room that each has, and their labels: upright where narrow, thinned where many."""
        step = min(120.0, (self.right - self.left) / len(names))
        centres = [self.left + step * (index + 0.5) for index in range(len(names))]
        labels = [shortened(name, _LABEL_ROOM) for name in names]
        widest, y = _FONT * max(map(text_width, labels)), self.bottom + 14
        if widest < step:
            return centres, step, together(words(label, x, y) for label, x in zip(labels, centres, strict=True))
        self._below = widest + 16
        shown = list(zip(labels, centres, strict=True))[:: math.ceil(13 / step)]
        upright = (words(label, x, y - 8, "end", transform=turn(-90, x, y - 8), font_size=11) for label, x in shown)
        return centres, step, together(upright)

    def values(self, title: str, ticks: list[float]) -> tuple[Axis, Markup]:
        """A second value axis along the bottom."""
        x = Axis(ticks, self.left, self.right - _FONT * text_width(rounded(ticks[-1])) / 2)
        labels = (words(rounded(tick), x.at(tick), self.bottom + 14, fill=MUTED) for tick in ticks)
        return x, together(labels, self.title_below(title, (x.start + x.end) / 2))

    def title_below(self, title: str, x: float) -> Markup:
        """The title of the bottom axis, for which the frame grows."""
        self._below += 18
        return words(title, x, self.bottom + self._below - 12, font_weight=600)

    def draw(self, *content: Content) -> Markup:
        """The finished chart: this content over the grid lines."""
        grid = (
            (
                tag("line", x1=self.left, x2=self.right, y1=self.y.at(tick), y2=self.y.at(tick), stroke=RULE),
                words(rounded(tick), self.left - 8, self.y.at(tick), "end", fill=MUTED),
            )
            for tick in self.y.ticks
        )
        title = words(self.title, 0, 10, "start", font_weight=600)
        return drawing.canvas(self.width, self.bottom + self._below, self.title, title, grid, content)

    def bar(self, x: float, width: float, low: float, high: float, colour: str, told: Markup) -> Markup:
        """A bar centred on `x`, from value `low` to `high`, with the tip `told`."""
        top = self.y.at(high)
        return tag("rect", told, x=x - width / 2, y=top, width=width, height=self.y.at(low) - top, fill=colour)


def pareto(names: Sequence[str], values: Sequence[float], whole: float, fills: Sequence[str], title: str) -> Markup:
    """Bars, largest first, and a line for their running share of `whole`."""
    plot = Plot(FULL, title, drawing.ticks(values[0]), right=48)
    centres, step, labels = plot.categories(names)
    shares = [running / whole for running in accumulate(values)]
    share_axis = Axis([0.0, 1.0], plot.y.start, plot.y.end)
    bars = (
        plot.bar(x, step * 0.8, 0, value, fill, tip(name, f"{title}: {rounded(value)}", f"Running: {percent(share)}"))
        for name, value, fill, x, share in zip(names, values, fills, centres, shares, strict=True)
    )
    line = drawing.points([(x, share_axis.at(share)) for x, share in zip(centres, shares, strict=True)])
    marks = (plot.y.ticks.index(tick) / (len(plot.y.ticks) - 1) for tick in plot.y.ticks)
    return plot.draw(
        bars,
        labels,
        tag("polyline", points=line, fill="none", stroke=INK, stroke_width=2),
        (words(percent(mark), plot.right + 8, share_axis.at(mark), "start", fill=MUTED) for mark in marks),
        words("Running share (line)", FULL, 10, "end", font_weight=600),
    )


def stacked_bars(names: Sequence[str], series: Mapping[str, Sequence[float]], title: str) -> Markup:
    """A bar for each name, made of that name's value in each series."""
    stacks = list(zip(*series.values(), strict=True))
    plot = Plot(FULL, title, drawing.ticks(max(map(sum, stacks))))
    centres, step, labels = plot.categories(names)
    fills = drawing.colours(list(series))
    bars = (
        plot.bar(x, step * 0.66, high - value, high, fills[item], tip(name, f"{item}, {title}: {rounded(value)}"))
        for name, x, stack in zip(names, centres, stacks, strict=True)
        for item, value, high in zip(series, stack, accumulate(stack), strict=True)
    )
    return plot.draw(bars, labels)


def curve(xs: Sequence[float], ys: Sequence[float], titles: tuple[str, str], marked: float | None) -> Markup:
    """A line, with a dot where x is nearest to `marked`."""
    plot = Plot(HALF, titles[1], drawing.ticks(max(ys)))
    x, labels = plot.values(titles[0], drawing.ticks(max(*xs, 5)))
    line = [(x.at(across), plot.y.at(up)) for across, up in zip(xs, ys, strict=True)]
    dot = None
    if marked is not None:
        index = min(range(len(xs)), key=lambda i: abs(xs[i] - marked))
        told = tip(f"{titles[0]}: {rounded(xs[index])}", f"{titles[1]}: {rounded(ys[index])}")
        dot = tag("circle", told, cx=line[index][0], cy=line[index][1], r=6, fill=INK, stroke=PAPER, stroke_width=2)
    drawn = tag("polyline", points=drawing.points(line), fill="none", stroke=BLUE, stroke_width=2.5)
    return plot.draw(labels, drawn, dot)


@dataclass(frozen=True)
class Dot:
    """A point of a scatter chart; `told` is its tip."""

    x: float
    y: float
    label: str
    told: str
    chosen: bool
    colour: str


def scatter(dots: Sequence[Dot], titles: tuple[str, str]) -> Markup:
    """Chosen dots are filled, and labelled where there is room. Dots at one spot share their label and tip."""
    plot = Plot(HALF, titles[1], _spanning([dot.y for dot in dots]))
    x, labels = plot.values(titles[0], _spanning([dot.x for dot in dots]))
    spots: dict[tuple[int, int], list[Dot]] = {}
    for dot in sorted(dots, key=lambda dot: dot.chosen):
        spots.setdefault((round(x.at(dot.x)), round(plot.y.at(dot.y))), []).append(dot)
    circles, taken = [], [(across - 5.0, across + 5.0, up + 0.0) for across, up in spots]
    for (across, up), here in spots.items():
        name = shortened(", ".join(dot.label for dot in here if dot.chosen), 7)
        colour = here[-1].colour
        style = {"fill": colour, "stroke": PAPER, "r": "6"} if name else {"fill": PAPER, "stroke": colour, "r": "4"}
        circles.append(tag("circle", tip(*(dot.told for dot in here[-8:])), cx=across, cy=up, **style))
        width = _FONT * text_width(name)
        for start in (across + 9, across - 9 - width) if name else ():
            if not any(start < right and left < start + width and abs(up - at) < _FONT for left, right, at in taken):
                taken.append((start, start + width, up))
                labels += words(name, start, up, "start")
                break
    return plot.draw(labels, circles)


def _spanning(values: Sequence[float]) -> list[float]:
    margin = max((max(values) - min(values)) * 0.08, max(values) * 0.02)
    return drawing.ticks(max(values) + margin, 4, max(0.0, min(values) - margin))


@dataclass(frozen=True)
class Bar:
    """A named value; `text` is that value in words."""

    name: str
    value: float
    text: str
    alarming: bool = False


def labelled_bars(names: Sequence[str], bars: Sequence[Bar], titles: tuple[str, str], marked: Sequence[bool]) -> Markup:
    """A bar for each name, up or down from zero, with its figure. A marked one is blue, even where it is 0."""
    values = [0.0, *(bar.value for bar in bars)]
    plot = Plot(HALF, titles[1], drawing.ticks(max(values), 4, min(values)))
    centres, step, labels = plot.categories(names)
    labels += plot.title_below(titles[0], (centres[0] + centres[-1]) / 2)

    def column(x: float, bar: Bar, chosen: bool) -> Iterator[Markup]:
        low, high = sorted((0.0, bar.value))
        yield plot.bar(x, step * 0.6, low, high, BLUE if chosen else GREY, tip(bar.name, bar.text))
        if chosen:
            yield tag("rect", x=x - step * 0.3, y=plot.y.at(0) - 2, width=step * 0.6, height=4, fill=BLUE)
        yield words(rounded(bar.value), x, plot.y.at(high) - 9, font_size=11)

    return plot.draw(map(column, centres, bars, marked), labels)


def ranked_bars(bars: Sequence[Bar], title: str, limit: float | None = None) -> Markup:
    """One bar per line, each with its figure, on a track that ends at `limit`."""
    names = [shortened(bar.name, 22) for bar in bars]
    left = _FONT * max(map(text_width, names)) + 12
    right = FULL - _FONT * max(text_width(bar.text) for bar in bars) - 12
    x = Axis([0.0, max(limit or 0, *(bar.value for bar in bars)) or 1], left, right)

    def line(y: float, name: str, bar: Bar) -> Iterator[Markup]:
        yield words(name, left - 8, y, "end")
        if limit:
            yield tag("rect", x=left, y=y - 7, width=x.at(limit) - left, height=14, fill="#edf0f3")
        fill, told = RED if bar.alarming else BLUE, tip(bar.name, bar.text)
        yield tag("rect", told, x=left, y=y - 7, width=x.at(bar.value) - left, height=14, fill=fill)
        yield words(bar.text, x.at(max(bar.value, limit or 0)) + 8, y, "start")

    lines = (line(36 + 21 * index, name, bar) for index, (name, bar) in enumerate(zip(names, bars, strict=True)))
    return drawing.canvas(FULL, 28 + 21 * len(bars), title, words(title, 0, 10, "start", font_weight=600), lines)
