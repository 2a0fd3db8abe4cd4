"""One page on a reconstruction: a picture to print, or an HTML file to look through."""

from ._page import Page, Rays
from ._picture import draw, report
from ._viewer import as_html
