"""Text and CSV with no banner, read in two steps.

The first finds what each line is (`lines`, `size_line`) and what each column is (`columns`). The
second builds the array (`arrays`), and guesses nothing. Three rules hold throughout:

- No line that holds a value is dropped, and no header or label becomes a value.
- If the file has a header or a size line, that decides.
- If the file can still be read in two ways, the error names the option for each.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..source import Source
from . import arrays, columns, lines, summary


def read(source: Source, *, vector: bool) -> sp.coo_array | np.ndarray:
    """Read a matrix, or if `vector` one or more columns."""
    if vector and (row := lines.lone_row(source)) is not None:
        source.report(row.shape, "no header; one row of values")
        return row
    outline = lines.find_outline(source, vector=vector)
    if outline.size is not None:
        array = arrays.from_size_line(outline, outline.size)
        source.report(array.shape, summary.of_size_line(outline, outline.size))
        return array
    found = columns.find_columns(outline, vector=vector)
    array = arrays.from_columns(source, found, vector=vector)
    source.report(array.shape, summary.of_columns(outline, found))
    return array
