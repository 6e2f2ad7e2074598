"""Parquet, read by pyarrow a batch at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats.columns import choose
from clago_stream.graph.formats.contents import SAMPLE_ROWS
from clago_stream.graph.formats.reading import ROWS_AT_ONCE, Reading
from clago_stream.graph.formats.table import Table, edges_of
from clago_stream.model.batch import Weights


class _Batch(Table):
    def __init__(self, batch: Any, names: list[str], rows_before: int) -> None:
        self._batch, self._names, self._rows_before = batch, names, rows_before

    def _column(self, column: int) -> Any:
        values = self._batch.column(self._names[column])
        return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values

    def place(self, row: int) -> str:
        return f"row {self._rows_before + row + 1}"

    def cells(self, column: int) -> list[str]:
        values = self._column(column)
        if pa.types.is_timestamp(values.type):
            values = values.cast(pa.timestamp(values.type.unit))  # in UTC, whatever its zone
        elif isinstance(values.type, pa.UuidType):
            return [str(cell or "") for cell in values.to_pylist()]
        elif (integers := self.integers(column)) is not None:
            return list(map(str, integers.tolist()))
        return [cell or "" for cell in values.cast(pa.string()).to_pylist()]

    def _is_numeric(self, values: Any) -> bool:
        kind = values.type
        return not values.null_count and (pa.types.is_integer(kind) or pa.types.is_floating(kind))

    def integers(self, column: int) -> np.ndarray | None:
        """Whole floats count: pandas turns integers into them at the least excuse."""
        values = self._column(column)
        try:
            return np.from_dlpack(values.cast(pa.int64())) if self._is_numeric(values) else None
        except pa.ArrowInvalid:
            return None

    def numbers(self, column: int) -> Weights | None:
        values = self._column(column)
        if not self._is_numeric(values):
            return None
        return np.from_dlpack(values.cast(pa.float64(), safe=False)).astype(np.float64)


def _sample(parquet: Any, names: list[str]) -> list[list[str]]:
    batch = next(parquet.iter_batches(SAMPLE_ROWS, use_threads=False), None)
    if not batch or len(set(names)) < len(names):
        return []
    table, columns = _Batch(batch, names, 0), []
    for place in range(len(names)):
        try:
            columns.append(table.cells(place))
        except pa.ArrowException:  # which matters only if the column is chosen
            columns.append(["?"] * len(batch))
    return list(map(list, zip(*columns, strict=True)))


def read_parquet(file: Reading) -> Iterator[EdgeBlock]:
    try:
        parquet = ParquetFile(file.stream, pre_buffer=False, buffer_size=1 << 20)
        names = parquet.schema_arrow.names
        columns = choose(file, names or [""], _sample(parquet, names))
        wanted = [names[place] for place in columns if place is not None]
        rows = 0
        for batch in parquet.iter_batches(ROWS_AT_ONCE, columns=wanted, use_threads=False):
            if len(batch):
                yield edges_of(file, _Batch(batch, names, rows), columns)
            rows += len(batch)
    except pa.ArrowNotImplementedError as error:
        raise file.error(f"a column holds neither numbers nor text: {error}") from error
    except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
        raise file.error(f"truncated, damaged or not Parquet: {error}") from error
