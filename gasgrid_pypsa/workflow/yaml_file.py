"""Reading YAML without its surprises: repeated keys, keys that turn into numbers, and 1e4 as text."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import yaml

from gasgrid_pypsa.errors import Fault
from gasgrid_pypsa.io.files import place, read_text, refusal

MOST_BYTES = 1_000_000
MOST_VALUES = 200_000
MOST_LEVELS = 20


class _Loader(yaml.SafeLoader):
    """Keeps keys as typed, so that scenarios may be called 2030, 007 or no."""

    def __init__(self, path: Path) -> None:
        super().__init__(read_text(path, MOST_BYTES))
        self.path = path
        self.faults: list[Fault] = []

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                key.tag, line = "tag:yaml.org,2002:str", key.start_mark.line + 1
                if key.value in lines:
                    expected = f"it only once, but line {lines[key.value]} has it too"
                    self.faults.append(Fault(place(self.path, line), "", "key", key.value, expected))
                lines.setdefault(key.value, line)
        return node


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?[0-9]+\.?[0-9]*[eE][-+]?[0-9]+$"), list("-+0123456789")
)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def read_yaml(path: Path) -> tuple[dict[str, Any], list[Fault]]:
    """Return the file's keys with their values, and a fault for each key that is repeated."""
    try:
        loader = _Loader(path)
        node = loader.get_single_node()
        if not isinstance(node, yaml.MappingNode):
            raise refusal(path, "lines of 'key: value', such as 'data: data'")
        _limit_size(path, node)
        return _construct(loader, node), loader.faults
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        raise refusal(path, f"valid YAML, indented with spaces ({error.problem})", line) from None
    except (yaml.YAMLError, RecursionError):
        raise refusal(path, "valid YAML") from None


def _construct(loader: _Loader, node: yaml.Node) -> dict[str, Any]:
    try:
        return loader.construct_document(node)
    except (ValueError, KeyError) as error:  # a value that does not fit its tag, such as !!int x
        raise refusal(loader.path, f"valid YAML ({error})") from None


def _limit_size(path: Path, root: yaml.Node) -> None:
    """Count values with aliases expanded, since a few lines of them can stand for any number."""
    waiting, count = [(root, 1)], 1
    while waiting:
        node, level = waiting.pop()
        if isinstance(node, yaml.CollectionNode):
            children = [item[1] if isinstance(item, tuple) else item for item in node.value]
            waiting += [(child, level + 1) for child in children]
            count += len(children)
        if count > MOST_VALUES or level > MOST_LEVELS:
            raise refusal(path, f"at most {MOST_VALUES} values, nested at most {MOST_LEVELS} deep")
