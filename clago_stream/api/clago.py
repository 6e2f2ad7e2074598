"""`Clago`, the Python interface."""

from collections.abc import Iterable
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any, Self

import scipy.sparse as sp

from clago_stream.api import conversions, saved
from clago_stream.api.learned import Learned
from clago_stream.api.parameters import Parameters
from clago_stream.api.refined import Refined
from clago_stream.api.streamed import Streamed
from clago_stream.errors import ClagoError, InputError
from clago_stream.fit.fitting import fit_graph
from clago_stream.fit.previous import Previous
from clago_stream.fit.storage import file_edges
from clago_stream.graph.objects import as_graph
from clago_stream.live.identity import Event
from clago_stream.model.batch import Indices
from clago_stream.settings import (
    FitSettings,
    ModelSettings,
    ReadOptions,
    ResultSettings,
    SearchSettings,
    StorageSettings,
    summary_size,
)


class NotFittedError(ClagoError, ValueError, AttributeError):
    """A result was read before `fit` or `partial_fit`."""


class Clago(Parameters):
    """Overlapping communities by online cluster aggregation (Kozdoba and Mannor 2015).

    The parameters are the options of `clago run` with the same names, and `n_communities` is its
    `--communities`. `client` is a Dask client or a scheduler's address: its workers then read the
    file and keep the edges. `summary_size` is that of `clago consume`, and applies to
    `partial_fit`.

    >>> edges = [(1, 2), (2, 3), (3, 1), (3, 4), (4, 5), (5, 6), (6, 4)]
    >>> model = Clago().fit(edges)
    >>> sorted(model.communities_)
    [[1, 2, 3], [4, 5, 6]]
    >>> model.place([1, 2]) == {model.labels_[0]: 1.0}
    True
    """

    _learned: Learned | None = None

    def __init__(
        self,
        k: int | None = None,
        method: str = "fast",
        seed: int = 0,
        *,
        alpha: float | None = None,
        min_size: int | None = None,
        disjoint: bool = False,
        passes: int | None = None,
        restarts: int | None = None,
        resolution: float = SearchSettings.resolution,
        max_memberships: int = SearchSettings.max_memberships,
        threads: int | None = None,
        client: Any = None,
        summary_size: int | None = None,
        level: int | None = None,
        n_communities: int | None = None,
        weight_scale: str = "auto",
    ) -> None:
        self.k = k
        self.method = method
        self.seed = seed
        self.alpha = alpha
        self.min_size = min_size
        self.disjoint = disjoint
        self.passes = passes
        self.restarts = restarts
        self.resolution = resolution
        self.max_memberships = max_memberships
        self.threads = threads
        self.client = client
        self.summary_size = summary_size
        self.level = level
        self.n_communities = n_communities
        self.weight_scale = weight_scale

    def fit(
        self,
        X: Any,
        y: object = None,
        *,
        format: str | None = None,
        source: str | int | None = None,
        target: str | int | None = None,
        weight: str | int | None = None,
        header: bool | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        repeats: str | None = None,
        negative: str | None = None,
        bipartite: bool = False,
        previous: "Clago | str | PathLike[str] | None" = None,
    ) -> Self:
        """Find the communities of a graph, forgetting any earlier fit. `y` is ignored.

        `X` is a path, a matrix, a networkx or igraph graph, edges, or a data frame of edges.
        The keywords are those of `clago run`; `weight` also names an edge attribute, and
        `previous` may be a fitted `Clago`.
        """
        settings = self._settings()
        layout = (format, source, target, weight, None, header, delimiter, encoding)
        options = ReadOptions(*layout, repeats, negative, bipartite, sheet=sheet)
        earlier = _earlier(previous)
        if self.client is not None:
            return self._fit_on_cluster(X, options, settings, earlier)
        graph, ranks = as_graph(X, options)
        result = fit_graph(graph, settings, previous=earlier)
        if settings.model.method == "paper":
            self._learned = Streamed(settings, 0, result, ranks)
        else:
            self._learned = Refined(settings, result, ranks, graph)
        return self

    def fit_predict(self, X: Any, y: object = None, **options: Any) -> Indices:
        """`fit`, and return `labels_`."""
        return self.fit(X, y, **options).labels_

    def partial_fit(self, X: Iterable[Any], y: object = None) -> Self:
        """Apply (node, neighbours) or (node, neighbours, weights) records, in the order given.

        If one of them is bad, none is applied.

        >>> records = [(1, [2, 3]), (2, [1, 3]), (3, [1, 2]), (4, [5, 6]), (5, [4, 6]), (6, [4, 5])]
        >>> sorted(Clago(k=2, seed=1).partial_fit(records * 5).communities_)
        [[1, 2, 3], [4, 5, 6]]
        """
        settings = self._settings()
        size = summary_size(self.summary_size, settings.model)
        learned = self._learned or Streamed(settings, size)
        if (
            isinstance(learned, Streamed)
            and settings.model == learned.settings.model
            and size != learned.summary_size
        ):
            raise InputError("summary_size cannot change once fitted: call fit, or clone")
        learned.update(X, settings)
        self._learned = learned
        return self

    def place(
        self, neighbours: Iterable[Any], weights: Iterable[float] | None = None
    ) -> dict[int, float]:
        """{community: gamma} for a new node with these neighbours, strongest first.

        The model does not change. Neighbours that it does not know are left out.
        """
        return self._fitted().place(neighbours, weights)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to one file, which later releases open too. Nothing is pickled."""
        facts, arrays = self._fitted().saved()
        state = self.__getstate__()
        facts["parameters"] = {name: state[name] for name in self.get_params()}
        saved.write(path, "Clago", saved.Saved(facts, arrays))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` wrote. The model goes on as the saved one would have."""
        with saved.reading(path, "Clago") as contents:
            model = cls(**{"weight_scale": "raw", **contents.facts["parameters"]})
            forms: dict[str, type[Learned]] = {"refined": Refined, "streamed": Streamed}
            model._learned = forms[contents.facts["form"]].restored(contents)
        return model

    @property
    def nodes_(self) -> list[Any]:
        """The node ids, in the order of `labels_` and of the rows of `memberships_`."""
        return list(self._fitted().result().ids.tolist())

    @property
    def memberships_(self) -> sp.csr_array:
        """Gamma, nodes by communities. Communities are numbered from 0, largest first."""
        return self._fitted().result().memberships

    @property
    def labels_(self) -> Indices:
        """Each node's strongest community, or -1 if it has none."""
        return self._fitted().result().labels

    @property
    def communities_(self) -> list[list[Any]]:
        """Each community's node ids."""
        result = self._fitted().result()
        return conversions.communities(result.ids, result.memberships)

    @property
    def levels_(self) -> list[list[list[Any]]]:
        """The communities of each level, finest first. Each lies inside one of the next level."""
        result = self._fitted().result()
        each = [conversions.communities(result.ids, at.memberships) for at in result.levels.each()]
        return each[::-1]

    @property
    def summary_(self) -> dict[str, Any]:
        """What `summary.json` holds. "dropped" says what was done to the input.

        >>> Clago().fit([(1, 2), (2, 1), (2, 2)]).summary_["dropped"]
        {'self_loops': 1, 'repeats': 1}
        """
        return deepcopy(self._fitted().result().summary)

    @property
    def events_(self) -> list[Event]:
        """What happened to the communities since `previous`, if the fit was given one."""
        return deepcopy(self._fitted().result().events or [])

    def to_frame(self, library: str = "pandas") -> Any:
        """A pandas or polars frame of `node`, `community` and `gamma`, a row for each membership.

        A node with no community has one row, with community -1 and gamma 0.
        """
        return conversions.frame(self._fitted().result(), library)

    def to_node_attributes(self) -> dict[Any, dict[str, Any]]:
        """Each node's `community` and `memberships`, for `networkx.set_node_attributes`.

        >>> Clago().fit([("a", "b")]).to_node_attributes()["a"]
        {'community': 0, 'memberships': {0: 1.0}}
        """
        return conversions.node_attributes(self._fitted().result())

    def to_cdlib(self, graph: Any = None) -> Any:
        """A cdlib `NodeClustering`. Its fitness scores need `graph`, which is not kept here."""
        return conversions.node_clustering(self._fitted().result(), graph)

    def _fit_on_cluster(
        self, path: Any, options: ReadOptions, settings: FitSettings, earlier: Previous | None
    ) -> Self:
        if not isinstance(path, str | PathLike):
            raise InputError(
                f"with a Dask client, fit takes the path of a file or of a folder of parts, not "
                f"{type(path).__name__}: a graph that is in memory is fitted sooner without one"
            )
        storage = StorageSettings(scheduler=self.client)
        storage.check(settings)
        with file_edges(Path(path), options, storage) as graph:
            self._learned = Refined(
                settings, fit_graph(graph, settings, previous=earlier), None, graph
            )
        return self

    def _settings(self) -> FitSettings:
        effort = (self.passes, self.restarts, self.resolution, self.max_memberships, self.threads)
        return FitSettings(
            ModelSettings(self.k, self.method, self.seed),
            SearchSettings(*effort, self.weight_scale),
            ResultSettings(
                self.alpha, self.min_size, self.disjoint, self.level, self.n_communities
            ),
        )

    def _fitted(self) -> Learned:
        if self._learned is None:
            raise NotFittedError("this Clago is not fitted yet: call fit or partial_fit first")
        return self._learned

    def __getstate__(self) -> dict[str, Any]:
        """A connection cannot be saved, so its address is."""
        scheduler = getattr(self.client, "scheduler", None)
        return vars(self) | ({} if scheduler is None else {"client": scheduler.address})

    def __sklearn_clone__(self) -> Self:
        return type(self)(**self.get_params())  # the usual deep copy would fail on a client

    def __sklearn_is_fitted__(self) -> bool:
        return self._learned is not None

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags  # only scikit-learn calls this

        inputs = InputTags(sparse=True, string=True)
        return Tags("clusterer", TargetTags(required=False), input_tags=inputs)


def _earlier(previous: Clago | str | PathLike[str] | None) -> Previous | None:
    if isinstance(previous, Clago):
        return Previous(previous.nodes_, previous.memberships_, previous.summary_.get("next_id", 0))
    if not isinstance(previous, str | PathLike | None):
        raise InputError(
            f"previous must be a fitted Clago or a result folder, not {type(previous).__name__}"
        )
    return None if previous is None else Previous.read(Path(previous))
