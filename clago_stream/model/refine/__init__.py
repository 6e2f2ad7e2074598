"""Refinement: from a rough start to the communities that describe the graph most briefly."""
