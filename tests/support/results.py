"""A tiny result, and the files that it becomes."""

import numpy as np
from scipy.sparse import csr_array

IDS = np.array([30, -1, 7])
GAMMA = csr_array([[0.25, 0.75], [0, 0], [0, 1]])


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
