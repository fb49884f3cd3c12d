"""Write what comes from the code into the docs and the workflow's schema: `python docs/generate.py`."""

from __future__ import annotations

import re
from pathlib import Path

from tools import api, columns, commands, keys, support

from gasgrid_pypsa.workflow.config import schema

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)
PARTS = {
    "api": api.api,
    "arguments": support.arguments,
    "attributes": support.attributes,
    "columns": columns.inputs,
    "commands": commands.commands,
    "config": keys.config,
    "gases": columns.gases,
    "model changes": support.model_changes,
    "results": columns.outputs,
    "variables": columns.variables,
    "verdicts": support.verdicts,
}
"""What stands between `<!-- generated: name -->` and `<!-- end -->`."""


def generated() -> dict[Path, str]:
    """Return the text that each file should have."""
    pages = {path: path.read_text(encoding="utf-8") for path in (ROOT / "docs").rglob("*.md")}
    files = {
        path: BLOCK.sub(lambda m: f"{m[1]}{PARTS[m[2]]()}\n{m[3]}", text) for path, text in pages.items()
    }
    return files | {ROOT / "workflow" / "schemas" / "config.schema.json": schema()}


if __name__ == "__main__":
    for file, content in generated().items():
        file.write_text(content, encoding="utf-8", newline="\n")
