"""Saving results to a file that holds no code, and opening it again."""

from rtss.saving.files import Savable, is_data_file, load, save

__all__ = ["Savable", "is_data_file", "load", "save"]
