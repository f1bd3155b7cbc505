"""Matrices, eigenvalue lists and text, read as people save them."""

from .arrays import read_array, read_table
from .text import read_text

__all__ = ["read_array", "read_table", "read_text"]
