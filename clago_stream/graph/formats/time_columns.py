"""Which column holds the times, where no name says so."""

from clago_stream.graph.formats.contents import Contents


def time_columns(free: list[Contents], usual: Contents | None) -> list[Contents]:
    """Those that are likeliest, of the `free` ones. `usual` is the first after the ids."""
    if usual is not None and usual.may_be_time:
        return [usual]
    if dated := [each for each in free if each.is_time]:
        return dated
    numeric = [each for each in free if each.numbers]
    if usual is None or not usual.numbers:
        rising = [each for each in numeric if each.rises and not each.counts_rows]
        return rising or numeric or ([usual] if usual else [])
    if usual.rises:
        return [usual]
    years = [each for each in numeric if each.may_be_time]
    rising = [each for each in numeric if each.rises and (each.place or not each.counts_rows)]
    # A weight or a rating takes far fewer values than a time does.
    finer = [
        each
        for each in numeric
        if each.place > usual.place
        and each.kind == "integer"
        and len(each.counts) > 2 * len(usual.counts)
    ]
    return years or rising or [usual, *finer]
