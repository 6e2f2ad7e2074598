"""What a fit looks for, how hard, and where it keeps the edges."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from clago_stream.cli.flags.groups import Flags, option
from clago_stream.settings import (
    SUMMARY_SIZE,
    FitSettings,
    ModelChoices,
    ResultSettings,
    SearchSettings,
    StorageSettings,
)

_fitting = partial(option, heading="Fitting")
_result = partial(option, heading="Result")
_scale = partial(option, heading="Scale")

Seed = Annotated[int | None, _fitting("--seed", "Random seed (default 0).")]


def weight_scale_option(heading: str) -> Any:
    meaning = "What a weight is worth (default auto: learned)."
    return option("--weight-scale", meaning, heading=heading, metavar="auto|raw|log")


def _model_choices(
    k: Annotated[int | None, _fitting("--k", "Most communities to return.")] = None,
    method: Annotated[
        str | None, _fitting("--method", "fast (default), or paper: Algorithms 1 and 2.")
    ] = None,
    seed: Seed = None,
) -> ModelChoices:
    return ModelChoices(k, method, seed)


def _search_settings(
    resolution: Annotated[
        float, _fitting("--resolution", "Above 1 for finer communities, below for coarser.")
    ] = SearchSettings.resolution,
    max_memberships: Annotated[
        int, _fitting("--max-memberships", "Most communities for one node.")
    ] = SearchSettings.max_memberships,
    threads: Annotated[int | None, _fitting("--threads", "Threads (default: one a core).")] = None,
    weight_scale: Annotated[str | None, weight_scale_option("Fitting")] = None,
) -> SearchSettings:
    return SearchSettings(None, None, resolution, max_memberships, threads, weight_scale)


def _result_settings(
    alpha: Annotated[
        float | None,
        _result("--alpha", "Keep memberships of at least this part of a node's largest."),
    ] = None,
    min_size: Annotated[int | None, _result("--min-size", "Drop smaller communities.")] = None,
    disjoint: Annotated[bool, _result("--disjoint", "One community for each node.")] = False,
    level: Annotated[
        int | None, _result("--level", "The level that the result holds; 0 is the finest.")
    ] = None,
    communities: Annotated[
        int | None, _result("--communities", "Exactly this many communities.")
    ] = None,
) -> ResultSettings:
    return ResultSettings(alpha, min_size, disjoint, level, communities)


def _storage_settings(
    spill_dir: Annotated[
        Path | None, _scale("--spill-dir", "Keep the edges in temporary files here.")
    ] = None,
    scheduler: Annotated[
        str | None, _scale("--scheduler", "Keep the edges on this Dask cluster.", metavar="ADDRESS")
    ] = None,
    resume_dir: Annotated[
        Path | None, _scale("--resume-dir", "Save each pass here, and go on from the last.")
    ] = None,
) -> StorageSettings:
    return StorageSettings(spill_dir, scheduler, resume_dir)


ModelFlags = Annotated[ModelChoices, Flags(_model_choices)]
SearchFlags = Annotated[SearchSettings, Flags(_search_settings)]
ResultFlags = Annotated[ResultSettings, Flags(_result_settings)]
ScaleFlags = Annotated[StorageSettings, Flags(_storage_settings)]


def _fit_settings(
    model: ModelFlags,
    search: SearchFlags,
    result: ResultFlags,
    passes: Annotated[
        int | None, _fitting("--passes", "CLAG passes (default: 15 for paper, none for fast).")
    ] = None,
    restarts: Annotated[
        int | None, _fitting("--restarts", "Fit this many times and keep the best.")
    ] = None,
) -> FitSettings:
    return FitSettings(model.settings(), replace(search, passes=passes, restarts=restarts), result)


FitFlags = Annotated[FitSettings, Flags(_fit_settings)]


def _stream_model_choices(
    model: ModelFlags,
    summary_size: Annotated[
        int | None,
        _fitting("--summary-size", f"Neighbours kept for each node (default {SUMMARY_SIZE})."),
    ] = None,
) -> ModelChoices:
    return replace(model, summary_size=summary_size)


StreamModelFlags = Annotated[ModelChoices, Flags(_stream_model_choices)]
