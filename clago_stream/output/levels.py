"""The files of a result's levels: `levels/N.txt` and `levels.csv`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

FOLDER = "levels"
TABLE_FILE = "levels.csv"
HEADER = "level,community,parent,size\n"


class Level(NamedTuple):
    """`parents` gives each community's number in the level above, or -1."""

    number: int
    memberships: sp.csr_array
    parents: NDArray[Any]

    def table_rows(self) -> str:
        sizes = np.bincount(self.memberships.indices, minlength=len(self.parents)).tolist()
        return "".join(
            f"{self.number},{community},{'' if parent < 0 else parent},{sizes[community]}\n"
            for community, parent in enumerate(self.parents.tolist())
        )


def level_file(number: int) -> str:
    return f"{FOLDER}/{number}.txt"


def level_files(summary: Any) -> Iterable[str]:
    """Those of the result that has this summary."""
    count = len(summary.get("levels", ()))
    return [*map(level_file, range(count)), TABLE_FILE] if count else []
