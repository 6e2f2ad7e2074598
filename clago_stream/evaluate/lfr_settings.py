"""The parameters of an LFR graph, and the values that the CLAGO paper uses."""

from dataclasses import dataclass

import numpy as np

from clago_stream.errors import InputError
from clago_stream.settings import whole_number

MAX_NODES = 2**31 - 2  # node numbers are 32-bit

# The paper's Table 1: nodes, maximum degree, smallest and largest community.
_TABLE_1 = np.array(
    [
        (1_000, 100, 20, 50),
        (10_000, 100, 200, 500),
        (100_000, 316, 2_000, 5_000),
        (1_000_000, 1_000, 2_000, 5_000),
    ]
)
_PAPER_MEAN_DEGREE = 60.0
_MERGED_SIZES = (40, 80)  # about what the table's first row comes to when all are merged in pairs


def _within(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{name} must be between {least:.7g} and {most:.7g}, not {value!r}")


@dataclass(frozen=True)
class LfrSettings:
    """`overlap` is the fraction of the nodes that are each in `memberships` communities."""

    nodes: int
    mean_degree: float
    max_degree: int
    min_community: int
    max_community: int
    mixing: float = 0.0
    overlap: float = 0.5
    memberships: int = 4
    degree_exponent: float = 2.0
    size_exponent: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        whole_number("nodes", self.nodes, 2, MAX_NODES)
        whole_number("max-degree", self.max_degree, 1, self.nodes - 1)
        if not 1 <= self.mean_degree <= self.max_degree:
            raise InputError(
                f"mean-degree must be between 1 and max-degree ({self.max_degree}), "
                f"not {self.mean_degree:g}"
            )
        whole_number("min-community", self.min_community, 2, self.nodes)
        whole_number("max-community", self.max_community, 2, self.nodes)
        if self.min_community > self.max_community:
            raise InputError(
                f"min-community ({self.min_community}) is above "
                f"max-community ({self.max_community})"
            )
        _within("mixing", self.mixing, 0, 1)
        _within("overlap", self.overlap, 0, 1)
        whole_number("memberships", self.memberships, 1, MAX_NODES)
        # Published benchmarks use 1 to 3; 10 is far from overflowing any power taken here.
        _within("degree-exponent", self.degree_exponent, 0, 10)
        _within("size-exponent", self.size_exponent, 0, 10)
        whole_number("seed", self.seed, 0)

    @property
    def overlapping_nodes(self) -> int:
        return round(self.overlap * self.nodes)


def paper_settings(nodes: int, mixing: float = 0.0, seed: int = 0) -> LfrSettings:
    """The paper's Table 1: geometric steps between its rows, and its last row beyond them.

    >>> settings = paper_settings(100_000)
    >>> settings.max_degree, settings.min_community, settings.max_community
    (316, 2000, 5000)
    """
    whole_number("nodes", nodes, 2, MAX_NODES)
    logs = np.log(_TABLE_1)
    max_degree, smallest, largest = (
        round(np.exp(np.interp(np.log(nodes), logs[:, 0], column))) for column in logs.T[1:]
    )
    mean_degree = _PAPER_MEAN_DEGREE
    if (scale := nodes / int(_TABLE_1[0, 0])) < 1:
        # Degrees shrink faster than communities, since fewer communities share more pairs.
        mean_degree = max(1.5, round(mean_degree * scale ** (2 / 3), 1))
        max_degree = max(2, round(max_degree * scale ** (2 / 3)))
        smallest, largest = (max(2, round(size * scale**0.5)) for size in _MERGED_SIZES)
        max_degree, largest = min(max_degree, nodes - 1), min(largest, nodes)
        mean_degree = min(mean_degree, max_degree)
    return LfrSettings(nodes, mean_degree, max_degree, smallest, largest, mixing, seed=seed)
