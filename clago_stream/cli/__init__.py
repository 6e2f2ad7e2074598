"""Thin commands over the library. Heavy imports stay inside commands, so `--help` is quick."""
