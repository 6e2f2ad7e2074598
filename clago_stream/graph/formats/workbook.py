"""Excel's .xlsx, read by openpyxl, which is optional. A sheet is read as if it were CSV."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import date, time
from itertools import islice
from typing import Any

from clago_stream.errors import InputError
from clago_stream.graph.blocks import MAX_LINE_BYTES
from clago_stream.graph.builder import EdgeBlock
from clago_stream.graph.formats import read_as
from clago_stream.graph.formats.columns import find
from clago_stream.graph.formats.detect import table_format
from clago_stream.graph.formats.names import named_ends
from clago_stream.graph.formats.reading import Reading

_EDGE_SHEET = re.compile(r"(edge|link|tie|connection|relation|interaction)s?( ?list)?", re.I)
_MOST_ROWS = 1 << 20  # Excel's own limit; openpyxl would make up every row before a later one
_ROWS_SEEN = 20
_ROWS_A_BLOCK = 1 << 10


@contextmanager
def _faults(file: Reading) -> Iterator[None]:
    """openpyxl checks little, so a damaged workbook raises whatever it happens to."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not needed
            yield
    except InputError:
        raise
    except Exception as error:
        cause = error.__cause__ or error
        if type(cause).__name__ == "EntitiesForbidden":
            raise file.error("XML entities are not expanded: save the workbook again") from error
        raise file.error(f"damaged, or not an .xlsx workbook: {cause!s:.200}") from error


def _opened(file: Reading) -> Any:
    try:
        import openpyxl
    except ImportError:
        openpyxl = None
    if openpyxl is None or not openpyxl.DEFUSEDXML:  # which refuses entities
        raise file.error(
            "reading .xlsx needs openpyxl and defusedxml: pip install 'clago-stream[excel]'"
        )
    with _faults(file):
        with zipfile.ZipFile(file.stream) as archive:
            held = [part for part in archive.infolist() if "worksheets/" not in part.filename]
        if any(part.file_size > MAX_LINE_BYTES for part in held):
            raise file.error(
                f"a part of it unpacks to over {MAX_LINE_BYTES >> 20} MB: save it as CSV"
            )
        return openpyxl.load_workbook(file.stream, read_only=True, data_only=True, keep_links=False)


def _text(value: Any) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Without the empty cells at their ends. The size that a sheet claims is not trusted."""
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.values):
        if number >= _MOST_ROWS:
            raise ValueError(f"a sheet has more than {_MOST_ROWS:,} rows")
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _chosen_sheet(file: Reading, sheets: list[Any]) -> Any:
    titles, wanted = [sheet.title for sheet in sheets], file.options.sheet
    if wanted is not None:
        if (place := find(wanted, titles)) is None:
            raise file.error(f"--sheet {wanted} is none of {titles!r:.200}")
        return sheets[place]
    tops = {sheet: list(islice(filter(None, _rows(sheet)), _ROWS_SEEN)) for sheet in sheets}
    tables = [sheet for sheet in sheets if any(len(row) > 1 for row in tops[sheet])] or sheets[:1]
    likely = (
        [sheet for sheet in tables if _EDGE_SHEET.fullmatch(sheet.title)]
        or [sheet for sheet in tables if any(any(named_ends(row)) for row in tops[sheet][:3])]
        or tables
    )
    if len(likely) > 1:
        choice = [sheet.title for sheet in likely]
        raise file.error(f"the edges may be in any of the sheets {choice!r:.200}: give --sheet")
    return likely[0]


def _as_csv(file: Reading, sheet: Any) -> Iterator[bytes]:
    rows, width = _rows(sheet), 0
    while True:
        with _faults(file):
            if not (part := list(islice(rows, _ROWS_A_BLOCK))):
                return
        width = width or max(map(len, part))
        text = io.StringIO()
        csv.writer(text, quoting=csv.QUOTE_ALL).writerows(
            row + [""] * (width - len(row)) for row in part
        )
        yield text.getvalue().encode(errors="replace")


def read_xlsx(file: Reading) -> Iterator[EdgeBlock]:
    with closing(_opened(file)) as book:
        with _faults(file):
            sheet = _chosen_sheet(file, book.worksheets)
        if len(book.worksheets) > 1:
            file.remark(f"sheet {sheet.title!r:.60} (--sheet)")
        file.options = replace(file.options, delimiter=",")
        file.start_text(_as_csv(file, sheet))
        given = file.options.format
        yield from read_as(file, given if given in ("edges", "matrix") else table_format(file))
