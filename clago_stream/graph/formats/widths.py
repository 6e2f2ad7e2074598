"""Rows of an edge list that differ in width: a missing weight, a line of sizes, or a fault."""

from clago_stream.graph.formats.columns import Columns
from clago_stream.graph.formats.contents import SAMPLE_ROWS
from clago_stream.graph.formats.reading import Reading
from clago_stream.graph.formats.rows import Row
from clago_stream.graph.formats.table import Table
from clago_stream.graph.formats.values import MISSING, is_number

_FEWEST_COUNTED = 5  # in a shorter file, an edge's ids are its sizes by chance


def without_sizes(file: Reading, sample: list[Row]) -> list[Row]:
    """Some files begin with `nodes edges`, or with `rows columns entries`."""
    if len(sample) <= _FEWEST_COUNTED or file.options.header is False:
        return sample
    (line, top), later = sample[0], [cells for _, cells in sample[1:]]
    ids = {cell for cells in later for cell in cells[:2]}
    if len(top) > 3 or not all(cell.isdecimal() and len(cell) < 19 for cell in (*top, *ids)):
        return sample
    nodes, edges = max(map(int, top[:-1] or top)), int(top[-1])
    highest, is_whole = max(map(int, ids)), file.is_all_in_head and len(later) < SAMPLE_ROWS
    if len(top) < 2 or nodes < highest or (edges != len(later) if is_whole else edges < len(later)):
        return sample
    if all(len(cells) != len(top) for cells in later) or (len(top) == 3 and top[0] == top[1]):
        file.remark(f"line {line} read as the graph's size (--no-header)")
        return sample[1:]
    if is_whole and nodes <= highest + 1 and len(top) == 2:
        file.warn(
            f"line {line} is read as an edge: if it counts the nodes and edges, give --header"
        )
    return sample


def _may_list_neighbours(rows: list[list[str]]) -> bool:
    """Each node has one row, and the third values are nodes, or fill the gaps between them."""
    if len({row[0] for row in rows}) < len(rows) or any(len(set(row)) < len(row) for row in rows):
        return False
    ids, thirds = {cell for row in rows for cell in row[:2]}, {row[2] for row in rows if row[2:]}
    counted = ({str(at + first) for at in range(len(ids | thirds))} for first in (0, 1))
    return thirds <= ids or (len(thirds) > 1 and len(rows) > 3 and ids | thirds in counted)


def width_of(file: Reading, sample: list[Row]) -> int:
    """For rows with no header: the first one's, or 3 if only some of them have a weight."""
    rows, weight = [cells for _, cells in sample], file.options.weight
    if str(weight) == "3" and len(rows[0]) == 2:
        return 3
    thirds = [row[2] for row in rows if len(row) > 2 and row[2]]
    widths = {len(row) for row in rows}
    if file.timed or widths != {2, 3} or not thirds or not all(map(is_number, thirds)):
        return len(rows[0])
    if weight is None and file.options.format is None and _may_list_neighbours(rows):
        advice = "give --weight 3 or --format adjlist"
        raise file.error(f"a third value may be a weight or a further neighbour: {advice}")
    return 3


def awaits_weights(file: Reading, sample: list[list[str]], columns: Columns) -> bool:
    """Whether the third column, of a table with no header, is unused only because it is empty."""
    is_open = columns[:3] == (0, 1, None) and file.options.weight is None and not file.timed
    return is_open and len(sample[0]) > 2 and MISSING.issuperset(row[2] for row in sample)


def refuse_late_weight(file: Reading, table: Table) -> None:
    for row, cell in enumerate(table.cells(2)):
        if cell and is_number(cell):
            cause = "this is the first edge with a third value: give --weight 3 or --weight none"
            raise file.error(cause, table.place(row))


def fitted(file: Reading, row: Row, names: list[str], width: int, columns: Columns) -> list[str]:
    """The cells of a row of another width, if those that are needed can be trusted."""
    line, cells = row
    least = 1 + max(columns.source, columns.target, columns.time or 0, columns.clock or 0)
    lacks_weight = len(cells) == width - 1 and (
        columns.weight == len(cells) or file.options.unweighted
    )
    is_whole = least <= len(cells) > (columns.weight or 0)
    if len(cells) == 1:
        advice = "give --delimiter or --format if that is wrong"
        cause = f"an edge needs two ids, but {cells[0]!r:.60} is one: {advice}"
    elif file.timed and len(cells) < least:
        cause = "a row needs two ids and a time"
    elif lacks_weight and len(cells) >= least:
        return [*cells, ""]
    elif file.timed and not names and is_whole:
        file.count("ignored_fields", max(len(cells) - width, 0))
        return cells
    elif is_whole and not any(cells[width:]) and (names or len(cells) > width):
        return cells
    elif not names and (width, len(cells)) == (2, 3) and is_number(cells[2]):
        if file.options.unweighted:
            return cells
        cause = "3 fields, but earlier edges have 2: if the third is a weight, give --weight 3"
    else:
        model = "header" if names else "first edge"
        advice = "quote ids that hold the delimiter, or give --delimiter or --format adjlist"
        cause = f"{len(cells)} fields, but the {model} has {width}: {advice}"
    raise file.error(cause, line)
