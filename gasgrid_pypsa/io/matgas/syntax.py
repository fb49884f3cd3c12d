"""The part of MATLAB that matgas uses: numbers, text and matrices assigned to fields. Nothing is run."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from gasgrid_pypsa.io.files import read_text, refusal

MOST_BYTES = 20_000_000
MOST_ROWS = 500_000
MOST_LINE_LENGTH = 100_000

_TOKEN = re.compile(
    r"""'(?:[^']|'')*+'|"(?:[^"]|"")*+"|[%#].*|\.\.\..*|[][{}=;]|(?:(?!\.\.\.)[^][{}=;,\s%#'"])++|['"]"""
)
_FIELD = re.compile(r"[A-Za-z]\w*\.([A-Za-z]\w*)")
_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][+-]?[0-9]+)?|inf|nan)|true|false", re.IGNORECASE)
_BRACKETS = {"[": "]", "{": "}"}
_NAMED = "%column_names%"
_NEW_LINE = "\n"


@dataclass
class Field:
    """A matrix of cells as they are typed, with the line of each row. A single value is one row of one."""

    line: int
    comment: list[str]
    """The words of the comment above it."""
    is_named: bool
    """Whether that comment starts with `%column_names%`."""
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


@dataclass
class Script:
    path: Path
    fields: dict[str, Field] = field(default_factory=dict)
    lacks_end: bool = False


def number(cell: str) -> float | None:
    if not _NUMBER.fullmatch(cell):
        return None
    return float({"true": "1", "false": "0"}.get(cell.lower(), cell.lower().replace("d", "e")))


def text(cell: str) -> str:
    return cell[1:-1].replace(cell[0] * 2, cell[0]) if cell[0] in "'\"" else cell


def parse(path: Path) -> Script:
    script, tokens, comment = Script(path), _tokens(path), ""
    for line, token in tokens:
        if token[0] in "%#":
            comment = comment if comment.startswith(_NAMED) and not token.startswith(_NAMED) else token
        elif token == "function" and not script.fields:
            script.lacks_end = True
            next(token for _, token in tokens if token == _NEW_LINE)
        elif token in ("end", "endfunction", "return"):
            script.lacks_end = False
        elif token not in (";", _NEW_LINE):
            words = comment.removeprefix(_NAMED).lstrip("%#").replace(",", " ").split()
            _assign(script, token, Field(line, words, comment.startswith(_NAMED)), tokens)
            comment = ""
    return script


def _tokens(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each token with its line. A comment counts only on a line of its own."""
    in_block, line = 0, 0
    for line, content in enumerate(_lines(path), 1):
        in_block += content.strip() == "%{"
        if in_block:
            in_block -= content.strip() == "%}"
            continue
        found = _TOKEN.findall(content)
        continues = bool(found) and found[-1].startswith("...")
        if continues or (len(found) > 1 and found[-1][0] in "%#"):
            found.pop()
        yield from ((line, token) for token in (found if continues else [*found, _NEW_LINE]))
    if in_block:
        raise refusal(path, "a line %} to close the comment; is the file cut off?", line)
    yield line, _NEW_LINE


def _lines(path: Path) -> list[str]:
    content = read_text(path, MOST_BYTES)
    if content.count("\n") + content.count(";") > MOST_ROWS:
        raise refusal(path, f"at most {MOST_ROWS:,} rows")
    lines = content.split("\n")
    if len(longest := max(lines, key=len)) > MOST_LINE_LENGTH:
        raise refusal(path, f"at most {MOST_LINE_LENGTH:,} characters a line", lines.index(longest) + 1)
    return lines


def _assign(script: Script, target: str, value: Field, tokens: Iterator[tuple[int, str]]) -> None:
    path, name = script.path, _FIELD.fullmatch(target)
    if not name or next(tokens)[1] != "=":
        raise refusal(
            path, f"`mgc.name = value`, not {target[:40]!r}; the file is read, never run", value.line
        )
    if name[1] in script.fields:
        raise refusal(path, f"{target} once, but line {script.fields[name[1]].line} sets it too", value.line)
    line, token = next(tokens)
    if token in _BRACKETS:
        _matrix(path, target, value, _BRACKETS[token], tokens)
    else:
        value.rows.append((line, [_cell(path, line, token)]))
    line, token = next(tokens)
    if token not in (";", _NEW_LINE):
        raise refusal(path, f"the end of {target}, not {token[:40]!r}; the file is read, never run", line)
    script.fields[name[1]] = value


def _matrix(path: Path, target: str, value: Field, closing: str, tokens: Iterator[tuple[int, str]]) -> None:
    row: list[str] = []
    for line, token in tokens:
        if token in (closing, ";", _NEW_LINE):
            if row and value.rows and len(row) != len(value.rows[0][1]):
                expected = f"{len(value.rows[0][1])} values like the first row of {target}, not {len(row)}"
                raise refusal(path, expected, line)
            value.rows += [(line, row)] if row else []
            row = []
            if token == closing:
                return
        elif token[0] not in "%#":
            row.append(_cell(path, line, token))
    raise refusal(path, f"a {closing} to close {target}; is the file cut off?", value.line)


def _cell(path: Path, line: int, token: str) -> str:
    if not (_NUMBER.fullmatch(token) or (len(token) > 1 and token[0] in "'\"")):
        found = "nothing" if token == _NEW_LINE else repr(token[:40])
        raise refusal(path, f"a number or text in quotes, not {found}; the file is read, never run", line)
    return token
