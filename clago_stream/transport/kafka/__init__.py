"""Kafka topics, through kafka-python."""
