"""The engine of `consume --live`, its output, and the journal that makes it repeatable."""
