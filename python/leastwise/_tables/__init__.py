"""Tables as people save them: bytes are decoded, split into a grid, laid out under a header, and parsed by column."""

from .matrix import Matrix, read_matrix
from .reading import read_table
from .table import Table

__all__ = ["Matrix", "Table", "read_matrix", "read_table"]
