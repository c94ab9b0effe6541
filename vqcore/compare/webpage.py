"""Renders a comparison as one self-contained HTML page."""

import base64
from collections.abc import Sequence
from pathlib import Path

from ..optional import optional_imports
from .plotting import plot
from .results import PictureRecord, Results, reading_results
from .summary import notes, tables

LIBRARIES = ("jinja2", "matplotlib")


def page(results: Results) -> str:
    """Return the HTML page, with tables, curves, and crops at equal size under a slider.

    The page of a lossless comparison lists each image's sizes in place of the crops.
    """
    with optional_imports("the page"):
        import jinja2

    def plot_url(pictures: Sequence[PictureRecord]) -> str:
        svg = plot(results, pictures).encode()
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    with reading_results():
        summary = {"tables": tables(results), "notes": notes(results)}
        try:
            return template.render(
                {"lossless": False, "refused": [], **results}, **summary, plot_url=plot_url
            )
        except jinja2.UndefinedError as error:
            raise KeyError(error.message) from error
