"""A user's own C, which keeps its state in globals, as an FMU."""

from pathlib import Path

TEMPLATES = Path(__file__).parent
