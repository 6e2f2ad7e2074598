"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all of them."""

import sys
from importlib import import_module

from benchmarks.harness import machine

# Each is a module with a `main()`. They run in this order.
NAMES = (
    "quality",
    "levels",
    "weights",
    "speed",
    "scale",
    "paper",
    "stream",
    "pipeline",
    "kafka",
    "soak",
    "messages",
    "live",
    "trust",
    "memory",
    "cluster",
    "workers",
    "large",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark is named {unknown.pop()}: choose from {', '.join(NAMES)}")
    print(machine())
    for name in sys.argv[1:] or NAMES:
        import_module(f"benchmarks.{name}").main()
