import re
import runpy

import pytest

from tests.docs.snippets import ROOT, blocks, follow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *sorted(ROOT.glob("config/**/*.md"))]


def named(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def test_generated_parts_are_current(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    files = runpy.run_path(str(ROOT / "docs" / "generate.py"))["generated"]()
    stale = [path.name for path, text in files.items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run: python docs/generate.py"


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=named)
def test_snippets_do_what_they_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(page)


@pytest.mark.parametrize(
    "block",
    [
        "```python\nprint(1)  # 2\n```",
        "```python\nprint(1)\n```\n\n```text\n2\n```",
        "```sh\ngasgrid run --no-such-flag\n```",
        "```sh\nmake no-such-target\n```",
        "```yaml\ndata: grid\nscenarios: {base: {no_such_key: 1}}\n```",
    ],
)
def test_a_wrong_snippet_fails(block, tmp_path):
    (tmp_path / "page.md").write_text(block, encoding="utf-8")
    with pytest.raises(Exception, match=r"no.such|^1?$|^assert"):
        follow(tmp_path / "page.md")
