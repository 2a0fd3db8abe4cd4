"""One page on a reconstruction: a picture to print, or an HTML file to look through."""

from ._page import Page
from ._picture import draw, report
from ._rays import Rays
from ._viewer import as_html

__all__ = ["Page", "Rays", "as_html", "draw", "report"]
