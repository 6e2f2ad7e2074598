"""A message may be one edge in a team's own schema, or a change to one."""

import re

import pytest

from clago_stream.errors import InputError
from clago_stream.records.decoder import Decoder
from clago_stream.records.edit_decoder import decode_edits
from clago_stream.records.edits import ADD, DROP, REMOVE
from clago_stream.records.message_reader import MessageReader
from clago_stream.records.node_table import NodeTable
from clago_stream.records.settings import MessageSettings
from tests.support.messages import as_json, messages

AB, AC = {"src": "a", "dst": "b"}, {"src": "a", "dst": "c"}


def live(values, key=None, **given):
    edits, _, rejected = decode_edits(
        messages(values, key), reader=MessageReader(MessageSettings(**given), live=True)
    )
    return edits, [each.reason for each in rejected]


def change(op, before=None, after=None):
    return {"before": before, "after": after, "source": {"table": "links", "ts_ms": 5}, "op": op}


@pytest.mark.parametrize(
    ("message", "given"),
    [
        ({"source": "a", "target": "b", "weight": 2, "time": 60}, {}),
        ({"id": 9, "Dst": "b", "Src": "a", "count": "2", "timestamp": "1970-01-01T00:01:00Z"}, {}),
        (
            {
                "from_account": "a",
                "toAccount": "b",
                "value": 2.0,
                "created_at": "1970-01-01 02:01:00+02:00",
            },
            {},
        ),
        (as_json(AB | {"w": 2, "ts": 60}, indent=2), {}),
        ({"schema": {}, "payload": AB | {"w": 2, "ts": "60"}}, {}),
        ({"add": ["a", "b", 2], "time": "1970-01-01T00:01:00"}, {}),
        (
            {"source": "web", "node": {"id": "a"}, "to": ["b"], "a.b": 2, "add": {"at": 60}},
            {
                "source_field": "node.id",
                "target_field": "to.0",
                "weight_field": "a.b",
                "time_field": "add.at",
            },
        ),
        (
            change("c", after=AB | {"n": 2}) | {"ts_ms": 60},
            {"weight_field": "after.n", "time_field": "ts_ms"},
        ),
    ],
)
def test_forms_of_one_edge(message, given):
    edits, reasons = live([message], **given)
    assert not reasons
    assert [each.tolist() for each in edits] == [[ADD], [1], ["a", "b"], [2], [60]]


@pytest.mark.parametrize(
    ("message", "given", "reason"),
    [
        (
            {"payer": {"id": 1}, "payee": 2},
            {},
            r"fields are payer\.id, payee\).* --source-field and --target-field",
        ),
        (AB, {"source_field": "payer"}, "lacks --source-field payer: its fields are src, dst"),
        (AB, {"weight_field": "amount"}, "lacks --weight-field amount"),
        ({"src": {"id": 1}, "dst": 2}, {}, r"src\.id.*give --source-field"),
        ({"src": None, "dst": 2}, {}, "not null"),
        ({"src": 1.5, "dst": 2}, {}, "not float"),
        ({"src": 2**64, "dst": 2}, {}, "64 bits"),
        ({"src": "a" * 70_000, "dst": 2}, {}, "the limit is 65,536"),
        (AB | {"value": "high"}, {}, "--weight-field, or none"),
        (AB | {"weight": -1}, {}, "a weight must be"),
        (AB | {"time": "last week"}, {}, "ISO date"),
        (change("d", {"id": 7, "src": None, "dst": None}), {}, "REPLICA IDENTITY FULL"),
        (change("t"), {}, "truncation"),
    ],
)
def test_a_bad_one_says_what_to_do(message, given, reason):
    edits, [said] = live([message], **given)
    assert re.search(reason, said)
    assert not len(edits.ids)


def test_fields_can_be_turned_off():
    edits, _ = live(
        [AB | {"value": "high", "date": "soon"}], weight_field="none", time_field="none"
    )
    assert (edits.ids.tolist(), len(edits.weights), len(edits.times)) == (["a", "b"], 0, 0)


@pytest.mark.parametrize("wrapped", [False, True])
def test_debezium_changes_and_the_tombstone_after_a_delete(wrapped):
    events = [
        change("r", None, AB),
        change("u", AB, AB),
        change("u", AB, AC),
        change("d", AC),
        None,
    ]
    if wrapped:
        events = [*({"schema": None, "payload": each} for each in events), None]
    edits, reasons = live(events, key=b"a")
    assert not reasons
    assert edits.kinds.tolist() == [ADD, ADD, REMOVE, ADD, REMOVE]
    assert "".join(edits.ids) == "abababacac"

    decoded = Decoder(NodeTable()).decode(messages(events))
    assert [each.message.offset for each in decoded.rejected] == [2, 3]
    assert all("needs --live" in each.reason for each in decoded.rejected)


def test_a_tombstone_removes_a_node_only_among_records():
    assert live([None, change("c", None, AB), None], key=b"a")[0].kinds.tolist() == [DROP, ADD]
    assert not len(live([None], key=b"a", message_format="debezium")[0].kinds)
    assert "names no edge" in live([AB, None], key=b"a")[1][0]


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"message_format": "xml"}, "must be one of"),
        ({"message_format": "avro"}, "needs --schema FILE or"),
        ({"source_field": "a", "target_field": "a"}, "different fields"),
        ({"schema_registry": "ann:secret@registry"}, "must be a URL"),
        ({"schema": "missing.avsc"}, "cannot read --schema"),
    ],
)
def test_bad_settings(given, reason):
    with pytest.raises(InputError, match=reason) as refused:
        live([], **given)
    assert "secret" not in str(refused.value)
