"""The producer, and the consumer: its loop, engines, outboxes and metrics."""
