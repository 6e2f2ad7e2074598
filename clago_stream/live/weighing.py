"""What a changing graph's weights are worth. The scale is chosen anew with each fresh fit."""

import logging
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.adjacency import Adjacency, degrees, take
from clago_stream.model.batch import Weights
from clago_stream.model.refine.passes import Passes, Records
from clago_stream.model.refine.weighing import learn_scale
from clago_stream.model.threads import Threads
from clago_stream.model.weight_scale import FLAT, LOG, RAW, WeightScale
from clago_stream.settings import LiveSettings

# Fading is asked for, so it is not put to the test: weights below this quantile count about as
# they are. Above it they count by their logarithm, so that busy edges cannot hide quiet ones.
FADING_KNEE = 0.75
_KINDS = ("raw", "flat", "log", "learned")  # checkpoints hold the place
_SAID_FROM_ARCS = 200  # on fewer, a conclusion seldom lasts

logger = logging.getLogger(__name__)


def opened(graph: Adjacency, threads: Threads, scale: WeightScale) -> tuple[Records, Weights]:
    scaled = scale.of_records(graph)
    return Passes(scaled, threads), degrees(scaled)


class Weigher:
    """Its scale is for the weights as they are stored, which a half-life keeps inflating."""

    def __init__(self, settings: LiveSettings, threads: Threads) -> None:
        self._settings, self._threads = settings, threads
        self.scale = {"auto": FLAT, "log": LOG, "raw": RAW}[settings.weight_scale]
        self._said: list[str] = []  # the kinds of scale, in order

    def review(self, graph: Adjacency, faded_by: float, seed: int) -> bool:
        """Choose the scale for the graph as it is now. Return whether that is another."""
        before, asked = self.scale, self._settings.weight_scale
        if asked == "raw" or not (len(graph.weights) and graph.arcs):
            return False
        if asked == "log":
            self.scale = WeightScale("log", (1 / faded_by,))
        elif self._settings.half_life is not None:
            knee = np.quantile(take(graph, graph.nodes).weights, FADING_KNEE)
            self.scale = WeightScale("log", (float(knee),))
        else:
            records = partial(opened, graph, self._threads)
            self.scale = learn_scale(records, graph.arcs, seed, self._threads)
        if self.scale.kind not in self._said and graph.arcs >= _SAID_FROM_ARCS:
            self._say()
        return self.scale != before

    def conclude(self, graph: Adjacency, faded_by: float) -> dict[str, Any] | None:
        """Say how weights count now, unless that was said last. Return it for a summary."""
        if not len(graph.weights):
            return None
        if self._said[-1:] != [self.scale.kind]:
            self._say()
        knots = tuple(knot * faded_by for knot in self.scale.knots)
        return self.scale._replace(knots=knots).as_json()

    def _say(self) -> None:
        if self._settings.weight_scale == "auto":
            self._said.append(self.scale.kind)
            fading = "Weights fade, and the heaviest count by their logarithm"
            conclusion = fading if self.scale.kind == "log" else self.scale.conclusion()
            logger.info(f"{conclusion}. --weight-scale raw takes them as they are.")

    def stir(self, graph: Adjacency, before: Weights, now: Weights, stir: Weights) -> Weights:
        """Estimate on this scale what the nodes of `graph` gained and lost, from their degrees."""
        if self.scale == RAW or not len(graph.weights):
            return stir
        most = degrees(graph) + stir * (now < before)
        scaled = np.maximum(before, now) * stir / np.where(most > 0, most, 1.0)
        return np.clip(scaled, np.abs(now - before), now + before)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        kind, knots, values = self.scale
        return {
            "kind": np.array([_KINDS.index(kind)]),
            "knots": np.array(knots, np.float64),
            "values": np.array(values, np.float64),
        }

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """With none, the settings are those of raw weights."""
        if arrays:
            knots, values = (tuple(arrays[name].tolist()) for name in ("knots", "values"))
            self.scale = WeightScale(_KINDS[int(arrays["kind"][0])], knots, values)
