"""Builds HTML and SVG. Every string is escaped unless it is already `Markup`, so users' text stays text."""

import re
from collections.abc import Iterable

from markupsafe import Markup, escape

Content = str | None | Iterable["Content"]

# XML cannot hold these at all, even as references.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def tag(name: str, /, *content: Content, **attributes: str | float | None) -> Markup:
    """An element. In an attribute's name `_` stands for `-` (a last one is dropped); None leaves it out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_text(value) if isinstance(value, str) else number(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{_flatten(content)}</{name}>")


def together(*content: Content) -> Markup:
    """The pieces one after another, with no element around them."""
    return Markup(_flatten(content))


def number(value: float) -> str:
    """A coordinate, no longer than a drawing needs."""
    return f"{value:.2f}".rstrip("0").rstrip(".")


def _flatten(content: Content) -> str:
    if content is None:
        return ""
    return _text(content) if isinstance(content, str) else "".join(map(_flatten, content))


def _text(text: str) -> str:
    return text if isinstance(text, Markup) else escape(_CONTROLS.sub("\ufffd", text))
