"""Records, edits and messages, their encodings, and node ids. See docs/records.md."""
