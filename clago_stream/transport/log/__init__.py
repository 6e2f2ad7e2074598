"""The embedded transport: one append-only file that can be followed while it grows."""
