"""The parts of `Clago`: its parameters, its node ids and what it has learned."""
