"""Payments as confluent-kafka's own serializers write them."""

import json
import subprocess
import sys

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

FIELDS = {"source_field": "payer.id", "target_field": "payee.id", "weight_field": "amount"}

AVRO = {
    "type": "record",
    "name": "Payment",
    "fields": [
        {
            "name": "payer",
            "type": {
                "type": "record",
                "name": "Party",
                "fields": [{"name": "id", "type": "string"}],
            },
        },
        {"name": "payee", "type": "Party"},
        {"name": "amount", "type": ["null", "double"]},
    ],
}
JSON_SCHEMA = {"title": "Payment", "type": "object", "properties": {"amount": {"type": "number"}}}
PROTO = {
    "party.proto": 'syntax = "proto3"; package bank; message Party { string id = 1; }',
    "payment.proto": """syntax = "proto3"; package bank;
import "party.proto"; import "google/protobuf/timestamp.proto";
message Payment {
  Party payer = 1; Party payee = 2; double amount = 3; google.protobuf.Timestamp time = 4;
}
message Ledger { message Link { int64 src = 1; int64 dst = 2; } }
""",
}


def payment(payer, payee, amount=1.0):
    return {"payer": {"id": payer}, "payee": {"id": payee}, "amount": amount}


def protobuf_class(folder, name="bank.Payment"):
    """It leaves the `.proto` files and their descriptor set, `payment.pb`, in the folder."""
    for file, text in PROTO.items():
        (folder / file).write_text(text)
    command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--include_imports"]
    subprocess.run(
        [*command, "--descriptor_set_out=payment.pb", "payment.proto"], cwd=folder, check=True
    )
    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString(
        (folder / "payment.pb").read_bytes()
    ).file:
        pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def serialized(kind, schema, url, rows):
    """`schema` is a dictionary, or for Protobuf a message class."""
    client, context = (
        SchemaRegistryClient({"url": url}),
        SerializationContext("payments", MessageField.VALUE),
    )
    if kind == "avro":
        serializer = AvroSerializer(client, json.dumps(schema))
    elif kind == "json":
        serializer = JSONSerializer(json.dumps(schema), client)
    else:
        serializer = ProtobufSerializer(schema, client)
        rows = [json_format.ParseDict(row, schema()) for row in rows]
    return [serializer(row, context) for row in rows]
