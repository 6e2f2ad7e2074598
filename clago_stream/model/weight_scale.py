"""What a weight is worth to the objective."""

from typing import Any, NamedTuple, Self

import numpy as np

from clago_stream.model.adjacency import Adjacency, take
from clago_stream.model.batch import UNWEIGHTED, Batch, Weights

_TINIEST = 1e-300  # an edge that weighed nothing would leave no vote


class WeightScale(NamedTuple):
    """`kind` is raw, log, flat or learned. Saved files hold these fields.

    A learned scale runs straight between `values` at `knots`, and level beyond them.
    A logarithmic one is log(1 + weight / its only knot).
    """

    kind: str
    knots: tuple[float, ...] = ()
    values: tuple[float, ...] = ()

    @classmethod
    def restored(cls, fields: Any) -> Self:
        """Undo `as_json`. What was saved with no scale used its weights raw."""
        if fields is None:
            return cls("raw")
        return cls(fields["kind"], tuple(fields["knots"]), tuple(fields["values"]))

    def as_json(self) -> dict[str, Any]:
        return {"kind": self.kind, "knots": list(self.knots), "values": list(self.values)}

    def of(self, weights: Weights) -> Weights:
        """The worth of each weight, or none if all edges count alike."""
        if self.kind == "raw" or not len(weights):
            return weights
        if self.kind == "flat":
            return UNWEIGHTED
        if self.kind == "log":
            with np.errstate(over="ignore"):
                logarithms = np.log1p(np.minimum(weights / self.knots[0], 1 / _TINIEST))
            return np.where(weights > 0, np.maximum(logarithms, _TINIEST), 0.0)
        return np.where(weights > 0, np.interp(weights, self.knots, self.values), 0.0)

    def each(self, weights: Weights) -> Weights:
        """As `of`, but always with a number for each weight."""
        return np.sign(weights) if self.kind == "flat" else self.of(weights)

    def of_batch(self, batch: Batch) -> Batch:
        return batch._replace(weights=self.of(batch.weights))

    def of_records(self, records: Adjacency) -> Adjacency:
        """Only these records' arcs are read, however many more their arrays hold."""
        if self.kind in ("raw", "flat") or not len(records.weights):
            return records._replace(weights=self.of(records.weights))
        everyone = np.arange(len(records.nodes), dtype=np.int32)
        return Adjacency.of(self.of_batch(take(records, everyone)))

    def conclusion(self) -> str:
        if self.kind == "flat":
            return "Weights say nothing about the communities, so every edge counts alike"
        if self.kind == "log":
            return f"Weights count as log(1 + weight / {self.knots[0]:.3g})"
        return (
            f"Weights are informative: an edge of {self.knots[-1]:.3g} or more counts "
            f"{self.values[-1] / self.values[0]:.1f} times one of {self.knots[0]:.3g} or less"
        )


RAW, FLAT, LOG = WeightScale("raw"), WeightScale("flat"), WeightScale("log", (1.0,))
