"""A file as people save it, into a Panel."""

from rtss.reading.reader import read_panel

__all__ = ["read_panel"]
