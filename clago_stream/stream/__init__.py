"""Records, transports, the producer, the consumer loop and checkpoints."""
