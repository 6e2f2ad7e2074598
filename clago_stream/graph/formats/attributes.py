"""Weights in formats whose edges carry named attributes."""

from collections.abc import Sequence

import numpy as np

from clago_stream.graph.formats.columns import find
from clago_stream.graph.formats.names import named_weight, sounds_like_weight
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.values import number
from clago_stream.graph.notes import unused_weight
from clago_stream.model.batch import Weights


def weight_attribute(file: Reading, names: Sequence[str]) -> str | None:
    """The attribute that holds the weights, if one does. The others are noted as unused."""
    wanted = file.options.weight
    if wanted is None or file.options.unweighted:
        place = None if file.options.unweighted else named_weight(names)
    elif (place := find(wanted, names)) is None:
        raise file.error(f"--weight {wanted} is no attribute of the edges: {list(names)!r:.200}")
    file.ignore(name for other, name in enumerate(names) if other != place)
    if place is None:
        if wanted is None and (unused := next(filter(sounds_like_weight, names), None)):
            file.warn(unused_weight("attribute", unused, is_signed=False))
        return None
    file.notes["weights"] = f"attribute {names[place]!r:.60}"
    return names[place]


def attribute_weights(file: Reading, values: Sequence[str | float | None]) -> Weights:
    """An edge that lacks the attribute weighs 1. What is not a number becomes NaN."""
    file.count("missing_weights", values.count(None))
    return np.array([1 if value is None else number(str(value)) for value in values], np.float64)
