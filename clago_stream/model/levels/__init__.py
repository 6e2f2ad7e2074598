"""Levels: nested groups of the finest communities."""
