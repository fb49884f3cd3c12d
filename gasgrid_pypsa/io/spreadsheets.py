"""Text that is safe to open in a spreadsheet."""

from __future__ import annotations


def inert(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
