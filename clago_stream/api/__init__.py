"""The Python interface: `Clago`, `LiveClago`, `track` and `load`."""
