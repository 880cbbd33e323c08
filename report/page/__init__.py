"""The frame of every report: one HTML file that holds its own styles and script."""

from collections.abc import Iterable
from pathlib import Path

from jinja2 import Template
from markupsafe import Markup

from cellwright.report.blocks import PageSection
from cellwright.report.files import writing
from cellwright.report.headline import Headline


def write_page(
    path: Path, name: str, subtitle: str, headline: Headline, sections: Iterable[PageSection | None]
) -> None:
    """The headline makes the first screen. Sections that are None are left out."""
    page = Template(_asset("page.html"), autoescape=True, trim_blocks=True, lstrip_blocks=True).render(
        name=name,
        subtitle=subtitle,
        headline=headline,
        sections=[section for section in sections if section],
        style=Markup(_asset("page.css")),
        script=Markup(_asset("page.js") + _asset("floor.js")),
    )
    with writing(path):
        path.write_text(page, encoding="utf-8")


def _asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")
