"""Where messages come from and go to: an embedded log, or a Kafka topic."""
