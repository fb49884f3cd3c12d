"""Following a page of the manual as a reader would, block by block.

| Block | Is |
| --- | --- |
| after a sentence that ends in `a/path`: | saved as that file |
| python | run. A comment after a `print` is a line that it must print |
| sh | run, line by line, but for installers and Snakemake; of `make`, the target must exist |
| text | lines that the block before must have printed |
| yaml | validated, if it is a study's config |

`gasgrid run` runs a config that the page has written. A packaged example is only loaded: tests/workflow runs
those, and `make test-slurm` has a cluster.
"""

import io
import re
import shlex
from contextlib import redirect_stdout
from glob import glob
from os import chdir
from pathlib import Path

import yaml
from typer.main import get_command
from typer.testing import CliRunner

from gasgrid_pypsa.cli import app
from gasgrid_pypsa.workflow.config import Config, load_config
from gasgrid_pypsa.workflow.runner import find_config
from gasgrid_pypsa.workflow.sweeps import expanded
from tests.docs.inputs import provide

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"(?:`([\w./-]+\.\w+)`:\n\n)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
GENERATED = re.compile(r"<!-- generated.*?<!-- end -->", re.DOTALL)
NOT_RUN = ("math", "csv", "snakemake", "")


def blocks(page):
    return BLOCK.findall(GENERATED.sub("", page.read_text(encoding="utf-8")))


def follow(page):
    names, printed = {}, []
    for file, language, text in blocks(page):
        is_file = file and (language in ("csv", "yaml") or file.endswith(".py"))
        if is_file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(text, encoding="utf-8")
        if language == "python":
            printed = [] if is_file else run_python(text, names)
        elif language == "sh":
            printed = [line for command in text.splitlines() for line in run_shell(command)]
        elif language == "text":
            assert set(text.splitlines()) <= set(printed), "\n".join(printed)
        elif language == "yaml":
            validate(yaml.safe_load(text))
        else:
            assert language in NOT_RUN, f"no way to test a block of {language}"


def run_python(code, names):
    provide(re.findall(r'gg\.read\("(.*?)"', code))
    with redirect_stdout(io.StringIO()) as output:
        exec(code, names)
    printed = output.getvalue().splitlines()
    for expected in re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE):
        assert expected in printed, "\n".join(printed)
    return printed


def run_shell(line):
    program, *words = shlex.split(line, comments=True) or [""]
    if program == "cd":
        chdir(*words)
    elif program == "gasgrid":
        return run_gasgrid(words)
    elif program == "make":
        assert re.search(rf"^{words[0]}:", (ROOT / "Makefile").read_text(encoding="utf-8"), re.MULTILINE)
    else:
        assert program in ("", "snakemake", "python", "pip", "source"), f"no way to test: {line}"
    return []


def run_gasgrid(words):
    name, *arguments = words
    parsed = get_command(app).commands[name].make_context(name, list(arguments)).params
    if name == "run" and parsed["config"] is None:
        load_config(find_config(None))
        return []
    provide(word for before, word in zip(words, arguments, strict=False) if before != "-o")
    arguments = [match for word in arguments for match in (sorted(glob(word)) if "*" in word else [word])]  # noqa: PTH207
    result = CliRunner().invoke(app, [name, *arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output.splitlines()


def validate(content):
    for section in (content, *content.values()):
        if isinstance(section, dict) and {"data", "scenarios"} <= section.keys():
            faults = []
            Config.model_validate(section | {"scenarios": expanded(section["scenarios"], "config", faults)})
            assert not faults
