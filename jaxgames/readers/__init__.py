"""Matrices, eigenvalue lists and text, read as people save them."""

from .arrays import Reading, read, read_array, read_table
from .cells import Options
from .text import read_text

__all__ = ["Options", "Reading", "read", "read_array", "read_table", "read_text"]
