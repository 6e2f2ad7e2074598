"""Where the checkout's own files are."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
VERSION_1 = FIXTURES / "version-1"
