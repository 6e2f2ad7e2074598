"""A graph that changes, its communities, and their identity over time."""
