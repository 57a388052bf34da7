"""A script that prints a MATLAB file's vectors and matrices as JSON, or exits with a cause.

It runs in a process of its own, as SciPy's reader can crash the interpreter on a damaged file.
"""

from __future__ import annotations

import json
import math
import sys
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat


def arrays(file: str, most_cells: int) -> dict[str, Any]:
    """Those of numbers or of text, with the fields of structs."""
    try:
        listed = whosmat(file)
    except TypeError as error:
        if "NoneType" not in str(error):  # an object has no shape
            raise
        sys.exit("it holds a `table` or another object, which is not read; use `writetable`")
    if sum(math.prod(shape) for _, shape, _ in listed) > most_cells:
        sys.exit(f"it has more than {most_cells:,} cells")
    found: dict[str, Any] = dict(loadmat(file, simplify_cells=True))
    for name, value in list(found.items()):
        if isinstance(value, dict):
            found |= {f"{name}.{field}": inner for field, inner in value.items()}
    kept = {}
    for name, value in found.items():
        if isinstance(value, np.ndarray) and value.ndim in (1, 2) and not name.startswith("__"):
            if value.dtype.kind in "fiu":
                kept[name] = value.astype(str).astype(float).tolist()  # singles keep their digits
            elif value.ndim == 1 and all(isinstance(text, str) for text in value):
                kept[name] = [text.strip() for text in value]
    return kept


if __name__ == "__main__":
    try:
        json.dump(arrays(sys.argv[1], int(sys.argv[2])), sys.stdout)
    except NotImplementedError:
        sys.exit("it is in MATLAB's format 7.3, and only those up to -v7 are read")
    except Exception as error:  # on a damaged file, of any type
        sys.exit(f"it is damaged, or no MATLAB file ({error})")
