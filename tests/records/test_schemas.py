"""Avro, Protobuf and JSON in Confluent's framing."""

import json
import os
import subprocess
import sys
from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clago_stream.errors import ClagoError, InputError, Unavailable
from clago_stream.records.edit_decoder import decode_edits
from clago_stream.records.message_reader import MessageReader
from clago_stream.records.settings import MessageSettings
from tests.support.messages import messages, mutated
from tests.support.ports import HOST, free_port
from tests.support.registry import Registry
from tests.support.serializers import (
    AVRO,
    FIELDS,
    JSON_SCHEMA,
    PROTO,
    payment,
    protobuf_class,
    serialized,
)

SECRET = "correct-horse"


@pytest.fixture
def registry():
    with Registry() as server:
        yield server


def reader(**given):
    return MessageReader(MessageSettings(**given), live=True)


def decoded(values, **given):
    edits, _, rejected = decode_edits(messages(values), reader=reader(**given))
    return edits.ids.tolist(), edits.weights.tolist(), [each.reason for each in rejected]


def avro(**fields):
    return {
        "type": "record",
        "name": "Row",
        "fields": [{"name": k, "type": v} for k, v in fields.items()],
    }


def framed(schema_id, payload):
    return b"\0" + schema_id.to_bytes(4) + payload


def test_three_kinds_and_an_evolved_schema_share_a_topic_and_are_fetched_once(registry, tmp_path):
    evolved = AVRO | {
        "fields": [{"name": "note", "type": "string", "default": ""}, *AVRO["fields"]]
    }
    kinds = [
        ("avro", AVRO),
        ("avro", evolved),
        ("json", JSON_SCHEMA),
        ("protobuf", protobuf_class(tmp_path)),
    ]
    values = [
        each for kind in kinds for each in serialized(*kind, registry.url, [payment("a", "b", 2.5)])
    ]
    registry.asked.clear()
    once = reader(schema_registry=registry.url, **FIELDS)
    for _ in range(2):
        edits, _, rejected = decode_edits(messages(values), reader=once)
        assert (edits.ids.tolist(), edits.weights.tolist(), rejected) == (
            ["a", "b"] * 4,
            [2.5] * 4,
            [],
        )
    assert len(registry.asked) == len(set(registry.asked))


def test_avro_logical_types_and_references(registry):
    schema = avro(
        src={"type": "string", "logicalType": "uuid"},
        dst="long",
        weight={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
        time={"type": "long", "logicalType": "timestamp-millis"},
    )
    row = {
        "src": UUID(int=7),
        "dst": 0,
        "weight": Decimal("1.25"),
        "time": datetime.fromtimestamp(90, UTC),
    }
    values = serialized("avro", schema, registry.url, [row])
    registry.register("party", {"schema": json.dumps(AVRO["fields"][0]["type"])})
    references = [{"name": "Party", "subject": "party", "version": 1}]
    linked = registry.register(
        "link", {"schema": json.dumps(avro(a="Party", b="Party")), "references": references}
    )
    edits = decode_edits(messages(values), reader=reader(schema_registry=registry.url)).edits
    assert (edits.ids.tolist(), edits.weights.tolist(), edits.times.tolist()) == (
        [str(UUID(int=7)), 0],
        [1.25],
        [90],
    )
    fields = {"source_field": "a.id", "target_field": "b.id"}
    assert decoded([framed(linked["id"], b"\x02x\x02y")], schema_registry=registry.url, **fields)[
        0
    ] == ["x", "y"]


def test_a_nested_protobuf_type_keeps_its_zero_id(registry, tmp_path):
    link = protobuf_class(tmp_path, "bank.Ledger.Link")
    values = serialized("protobuf", link, registry.url, [{"src": 0, "dst": 2**40}])
    assert decoded(values, schema_registry=registry.url) == ([0, 2**40], [], [])


def test_a_registry_that_sends_protobuf_as_text(registry, tmp_path):
    row = payment("a", "b") | {"time": "1970-01-01T00:01:30Z"}
    [value] = serialized("protobuf", protobuf_class(tmp_path), registry.url, [row])
    registry.register("party", {"schema": PROTO["party.proto"], "schemaType": "PROTOBUF"})
    text = {"schema": PROTO["payment.proto"], "schemaType": "PROTOBUF"}
    for name in ("party.proto", "../party.proto"):
        references = [{"name": name, "subject": "party", "version": 1}]
        values = messages(
            [framed(registry.register("text", text | {"references": references})["id"], value[5:])]
        )
        if name == "party.proto":
            edits = decode_edits(
                values, reader=reader(schema_registry=registry.url, **FIELDS)
            ).edits
            assert (edits.ids.tolist(), edits.times.tolist()) == (["a", "b"], [90])
        else:
            with pytest.raises(ClagoError, match="not a relative path"):
                decode_edits(values, reader=reader(schema_registry=registry.url))


@pytest.mark.parametrize(
    ("kind", "name"),
    [("avro", "payment.avsc"), ("protobuf", "payment.proto"), ("protobuf", "payment.pb")],
)
def test_a_schema_from_a_file_reads_framed_and_bare_values(registry, tmp_path, kind, name):
    (tmp_path / "payment.avsc").write_text(json.dumps(AVRO))
    schema = AVRO if kind == "avro" else protobuf_class(tmp_path)
    values = serialized(kind, schema, registry.url, [payment("a", "b"), payment("", "long enough")])
    bare = [value[5 if kind == "avro" else 6 :] for value in values]
    given = {"schema": tmp_path / name, **FIELDS}
    assert decoded(values, **given)[0] == ["a", "b", "", "long enough"]
    assert (
        decoded(values + bare, message_format=kind, **given)[0] == ["a", "b", "", "long enough"] * 2
    )


def test_framed_json_needs_no_schema_and_the_others_name_the_flags(registry):
    values = [
        each
        for kind in (("json", JSON_SCHEMA), ("avro", AVRO))
        for each in serialized(*kind, registry.url, [payment("a", "b")])
    ]
    ids, _, [reason] = decoded(values, **FIELDS)
    assert ids == ["a", "b"]
    assert "with schema 2: give --schema-registry URL or --schema FILE" in reason


def test_only_an_unknown_schema_blames_the_message(registry):
    values = [framed(2**30, b"x")]
    assert decoded(values, schema_registry=registry.url)[2] == [
        f"the schema registry has no schema {2**30}"
    ]
    with pytest.raises(ClagoError, match="check the URL"):
        decoded(values, schema_registry=f"{registry.url}/wrong")
    registry.failing = 503
    for url in (registry.url, f"http://{HOST}:{free_port()}"):
        with pytest.raises(Unavailable):
            decoded(values, schema_registry=url)


def test_tls_and_a_login_that_stays_secret(tmp_path):
    public, key = tmp_path / "public.pem", tmp_path / "key.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    command += f" -subj /CN=test -addext subjectAltName=IP:{HOST}"
    subprocess.run(
        [*command.split(), "-out", public, "-keyout", key], check=True, capture_output=True
    )
    with Registry(certificate=(public, key)) as registry:
        registry.login = f"ann:{SECRET}"
        values = [
            framed(
                registry.register("s", {"schema": json.dumps(avro(u="long", v="long"))})["id"],
                b"\2\4",
            )
        ]
        inline = {"schema_registry": registry.url.replace("//", f"//{registry.login}@")}
        trusting = {"schema_registry": registry.url, "schema_registry_ca": public}
        assert decoded(values, **trusting, schema_registry_auth=registry.login)[0] == [1, 2]
        assert decoded(values, **trusting | inline)[0] == [1, 2]
        for flags, reason in (
            (inline, "is not trusted"),
            (trusting | {"schema_registry_auth": f"bo:{SECRET}"}, "refuses the login"),
        ):
            with pytest.raises(ClagoError, match=reason) as refused:
                decoded(values, **flags)
            shown = MessageSettings(**flags)
            assert SECRET not in f"{refused.value} {shown} {shown.saved()}"


@pytest.mark.parametrize(
    ("schema", "reason"),
    [
        (avro(a={"type": "array", "items": "null"}), "items take no bytes"),
        (avro(a="Row"), "holds itself"),
        (avro(a="Nothing"), "not a valid Avro schema"),
        ("message {", "not a valid Protobuf schema"),
    ],
)
def test_a_schema_that_is_wrong_or_unbounded_is_refused(tmp_path, schema, reason):
    (tmp_path / "schema").write_text(schema if isinstance(schema, str) else json.dumps(schema))
    with pytest.raises(InputError, match=f"cannot use --schema .*{reason}"):
        reader(schema=tmp_path / "schema")


def test_nesting_and_announced_lengths_are_bounded(tmp_path):
    (tmp_path / "schema").write_text(json.dumps(avro(next=["null", "Row"], u="string", v="string")))
    huge = b"\xfe" + b"\xff" * 7 + b"\x01"
    values = [
        framed(1, each) for each in (b"\2" * 2048, b"\2" * 500_000, b"\0" + huge, b"\0\2a\2b")
    ]
    ids, _, reasons = decoded(values, schema=tmp_path / "schema")
    assert (ids, len(reasons)) == (["a", "b"], 3)
    assert "the limit is 2,048" in reasons[1]


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "schema").write_text(json.dumps(AVRO))
    monkeypatch.setitem(sys.modules, "clago_stream.records.schemas.avro", None)
    with pytest.raises(ClagoError, match=r"clago-stream\[schemas\]"):
        reader(schema=tmp_path / "schema")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    kinds = [
        ("avro", AVRO),
        ("json", JSON_SCHEMA),
        ("protobuf", protobuf_class(tmp_path_factory.mktemp("proto"))),
    ]
    with Registry() as registry:
        values = [serialized(*kind, registry.url, [payment("ann", "bo")])[0] for kind in kinds]
        yield values, reader(schema_registry=registry.url, **FIELDS)


@settings(max_examples=3 * int(os.environ.get("CLAGO_TEST_EXAMPLES", 100)))
@given(st.data())
def test_a_damaged_value_is_read_or_rejected(sound, data):
    values, schema_reader = sound
    value = data.draw(st.sampled_from(values))
    damaged = value[:5] + data.draw(mutated(value[5:]))
    edits, counts, rejected = decode_edits(messages([damaged, value]), reader=schema_reader)
    assert counts.tolist() == ([0, 1] if rejected else [1, 1])
    assert edits.ids.tolist()[-2:] == ["ann", "bo"]
    assert all("\n" not in each.reason for each in rejected)
