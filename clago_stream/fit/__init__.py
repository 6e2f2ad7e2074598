"""Whole fits: where the edges are kept, reading a stream again, and resuming."""
