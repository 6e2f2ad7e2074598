"""Benchmark graphs and measures of quality."""
