"""Opening the app with nobody watching, so that what it loads on first use is loaded."""

import threading

import ipywidgets as widgets
from bokeh.embed import json_item

from vamlab.panels import app
from vamlab.panels.widgets.pane import Pane


def rehearse() -> None:
    """Open the app, let its jobs finish, draw its plots, and close every widget of this process."""
    before = set(threading.enumerate())
    unseen = [app()]
    while jobs := set(threading.enumerate()) - before:
        jobs.pop().join()
    while unseen:
        widget = unseen.pop()
        unseen += getattr(widget, "children", ())
        if isinstance(widget, Pane):
            json_item(widget.plot.figure())
    widgets.Widget.close_all()
