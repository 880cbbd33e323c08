"""The buttons above drawings of floors. They stay hidden until the page's script has made them work."""

from collections.abc import Mapping

from markupsafe import Markup

from cellwright.report.markup import Content, tag

_ZOOMS = (("+", "Zoom in", 2), ("−", "Zoom out", 0.5), ("Fit", "Fit the whole floor", 0))


def controls(views: Mapping[str, str], first: str, flows: bool, *more: Content) -> Markup:
    """A button for each of the titled `views`, with `first` pressed; the zoom; and a switch if there are `flows`."""
    choices = [
        tag("button", title, data_view=view, aria_pressed=str(view == first).lower()) for view, title in views.items()
    ]
    return tag(
        "div",
        tag("span", choices) if choices else None,
        tag("span", (tag("button", sign, aria_label=name, data_zoom=factor) for sign, name, factor in _ZOOMS)),
        tag("label", Markup('<input type="checkbox" checked autocomplete="off">'), " Flows") if flows else None,
        more,
        class_="controls",
        hidden="",
    )
