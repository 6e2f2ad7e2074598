import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clago_stream.errors import InputError
from clago_stream.records.node_table import NodeTable

integers = st.integers(-3, 9) | st.integers(-(2**63), 2**63 - 1)
names = st.text(max_size=3) | st.sampled_from(["007", "-0", "+7", "7\n", "\ud800", str(2**63)])


@given(st.lists(st.lists(integers | integers.map(str) | names)))
def test_agrees_with_a_dict_keyed_by_text_across_saves(batches):
    table, numbers, first_seen = NodeTable(), {}, {}
    for ids in batches:
        assert table.find(ids).tolist() == [numbers.get(str(each), -1) for each in ids]
        assert len(table) == len(numbers)
        expected = [numbers.setdefault(str(each), len(numbers)) for each in ids]
        assert table.index(ids).tolist() == expected
        for each in ids:
            first_seen.setdefault(str(each), each)
        if len(ids) % 2:
            table = NodeTable.from_arrays(table.to_arrays())
        assert table.ids().tolist() == list(first_seen.values())


@pytest.mark.parametrize(
    ("first", "step", "dtype"),
    [
        (0, 1, np.int32),
        (0, 40, np.int32),  # moves from the hash table to the direct one as both grow
        (-1, -1, np.int32),
        (0, 2**40, np.int64),
        (2**63 - 1, -1, np.int64),
        (-(2**63), 1, np.int64),
    ],
)
def test_integers_keep_their_numbers_while_the_table_grows(first, step, dtype):
    ids = (first + step * np.random.default_rng(0).integers(50_000, size=200_000)).astype(dtype)
    numbers = {}
    expected = [numbers.setdefault(each, len(numbers)) for each in ids.tolist()]
    table = NodeTable()
    assert table.index_integers(ids).tolist() == expected
    assert table.ids().dtype == np.int64
    assert table.ids().tolist() == list(numbers)
    assert NodeTable.from_arrays(table.to_arrays()).find(ids).tolist() == expected


def test_a_name_is_never_taken_for_the_integer_zero():
    table = NodeTable()
    table.index([f"name{number}" for number in range(3000)])
    assert table.index_integers(np.array([0])).tolist() == [3000]


@pytest.mark.parametrize("good", [2, "new"])
@pytest.mark.parametrize("bad", [True, np.True_, 1.0, None, b"a", [1], 2**63, -(2**63) - 1])
def test_a_bad_id_adds_nothing(good, bad):
    table = NodeTable()
    table.index([1])
    with pytest.raises(InputError, match="node id must"):
        table.index([good, bad])
    assert table.ids().tolist() == [1]
    assert table.find([good]).tolist() == [-1]
