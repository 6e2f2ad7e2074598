"""Avro, Protobuf and JSON in Confluent's framing. The first two need the `schemas` extra."""
