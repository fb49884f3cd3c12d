"""Tables as the manual writes them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join([_row(header), "|---" * len(header) + "|", *map(_row, rows)])


def _row(cells: Sequence[object]) -> str:
    texts = (" ".join(str(cell).replace("|", r"\|").split()) for cell in cells)
    return "|" + "".join(f" {text} |" if text else " |" for text in texts)
