"""Allocation, grouping and hashing that several kernels share."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from clago_stream.model.batch import Batch, Indices, Offsets, Weights
from clago_stream.model.jit import inlined, kernel

CACHE_LINE = 64

Arrays = TypeVar("Arrays", bound=tuple[NDArray[Any], ...])


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no row straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


def with_room(array: NDArray[Any], length: int) -> NDArray[Any]:
    """Return `array`, or a zero-padded copy if it has fewer than `length` rows.

    Spare rows cost no memory until they are written, so doubling wastes nothing.
    """
    if len(array) >= length:
        return array
    grown = aligned_zeros((2 * length, *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    return grown


def sums_by(keys: NDArray[Any], values: NDArray[Any], key_count: int) -> Weights:
    """The sum of the values of each key."""
    return np.bincount(keys, values, key_count).astype(np.float64, copy=False)


def first_rows(arrays: Arrays, count: int) -> Arrays:
    """A named tuple of arrays, cut to what a kernel wrote. Copies, so that the rest is freed."""
    return type(arrays)(*(array[:count].copy() for array in arrays))


def concatenated(parts: Sequence[Arrays]) -> Arrays:
    """Named tuples of arrays, joined field by field."""
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def prefixed(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """One part's named arrays, ready to be saved beside another's."""
    return {prefix + name: array for name, array in arrays.items()}


def section(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Undo `prefixed`."""
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


@kernel
def _sort_by(keys: Indices, bounds: Offsets, order: Indices) -> None:
    for place in range(len(keys)):
        bounds[keys[place] + 2] += 1
    for key in range(2, len(bounds)):
        bounds[key] += bounds[key - 1]
    for place in range(len(keys)):
        order[bounds[keys[place] + 1]] = place
        bounds[keys[place] + 1] += 1


def grouped(keys: Indices, key_count: int) -> tuple[Offsets, Indices]:
    """Sort places by their key. Those of key i are `order[bounds[i]:bounds[i + 1]]`."""
    bounds, order = np.zeros(key_count + 2, np.int64), np.empty(len(keys), np.int32)
    _sort_by(keys, bounds, order)
    return bounds[:-1], order


@inlined
def scramble(seed: int, value: int) -> int:
    """A 63-bit hash, with the constants of SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = np.uint64(seed) * np.uint64(0xD1342543DE82EF95)
    bits += (np.uint64(value) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(1)))


@inlined
def at(index: Any) -> np.uint32:
    """Mark a 32-bit index as not negative, which spares numba's test for wrap-around."""
    return np.uint32(index)


@inlined
def arcs(batch: Batch, record: int) -> range:
    """Where a record's neighbours and weights are."""
    return range(np.uint64(batch.starts[record]), np.uint64(batch.starts[record + 1]))


@inlined
def weight_of(batch: Batch, arc: Any) -> float:
    return batch.weights[arc] if len(batch.weights) else 1.0


@inlined
def degree_of(batch: Batch, record: int) -> float:
    if not len(batch.weights):
        return float(batch.starts[record + 1] - batch.starts[record])
    degree = 0.0
    for arc in arcs(batch, record):
        degree += batch.weights[arc]
    return degree
