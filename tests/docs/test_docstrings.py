"""What `help()` shows for each public function, class and method."""

import doctest
import inspect
import re

import numpy as np
import pandas as pd
import pypsa
import pytest
from numpydoc.docscrape import NumpyDocString

import gasgrid_pypsa as gg
from tests.docs.snippets import ROOT


def public():
    for name in gg.__all__:
        thing = getattr(gg, name)
        if callable(thing):
            yield name, thing
        if inspect.isclass(thing):
            for key, method in inspect.getmembers(thing, inspect.isroutine):
                if not key.startswith("_") and str(getattr(method, "__module__", "")).startswith(gg.__name__):
                    yield f"{name}.{key}", method


PUBLIC = dict(public())
SOURCE = "".join(path.read_text(encoding="utf-8") for path in (ROOT / gg.__name__).rglob("*.py"))
PYPSA_NAMES = {"Network", "Bus", "Carrier", "Generator", "Line", "Link", "Load", "Store", "StorageUnit"}
PRIVATE_CLASSES = set(re.findall(r"^class (\w+)", SOURCE, re.MULTILINE)) - PUBLIC.keys() - PYPSA_NAMES


def names(section):
    """One entry may describe several parameters, as in `bus0, bus1 : str`."""
    return [name.strip(" *\\") for entry in section for name in entry.name.split(",")]


def check_sections(thing):
    """A class may describe what it is made from under Attributes, and has no Returns."""
    doc = NumpyDocString(inspect.getdoc(thing) or "")
    is_plain_error = inspect.isclass(thing) and thing.__init__ is RuntimeError.__init__
    parameters = [] if is_plain_error else inspect.signature(thing).parameters
    taken = [name for name in parameters if name != "self" and name[0] != "_"]
    described = names(doc["Parameters"] + doc["Other Parameters"])
    if inspect.isclass(thing):
        described += [name for name in names(doc["Attributes"]) if name in taken and name not in described]
    else:
        assert doc["Returns"], "no Returns"
    assert any(doc["Summary"]), "no summary"
    assert sorted(described) == sorted(taken), "Parameters differ from the signature"
    for entry in doc["Parameters"] + doc["Other Parameters"] + doc["Attributes"] + doc["Returns"]:
        assert entry.desc or entry.type == "None", f"no description of {entry.name or entry.type}"
    assert doc["Examples"], "no Examples"


def check_names(thing):
    text = inspect.getdoc(thing)
    doc = NumpyDocString(text)
    types = [entry.type for section in ("Parameters", "Attributes", "Returns") for entry in doc[section]]
    code = " ".join([*re.findall(r"`([^`]+)`", text), *types])
    private = PRIVATE_CLASSES.intersection(re.findall(r"(?<![\w.\"'])\w+", code))
    private |= set(re.findall(r"\b(?:gg|gasgrid_pypsa)\.(\w+)", text)) - {*gg.__all__, "__version__"}
    assert not private, f"not public: {sorted(private)}"


def check_examples(thing):
    scope = {"gg": gg, "pypsa": pypsa, "pd": pd, "np": np}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), scope, thing.__qualname__, None, 0)
    assert any(example.want for example in test.examples), "no example shows an output"
    assert not any(example.options.get(doctest.SKIP) for example in test.examples), "an example is skipped"
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert not runner.run(test, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_help_describes_every_parameter_and_the_result(name):
    check_sections(PUBLIC[name])


@pytest.mark.parametrize("name", PUBLIC)
def test_help_points_to_public_names_only(name):
    check_names(PUBLIC[name])


@pytest.mark.parametrize("name", PUBLIC)
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check_examples(PUBLIC[name])


SAMPLE = """Double a number.

Parameters
----------
x : float
    The number.

Returns
-------
float
    Twice the number.

Examples
--------
>>> 2 * 3
6
"""


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("x : float", "y : float", "differ from the signature"),
        ("    The number.\n", "", "no description of x"),
        ("Returns\n-------", "Notes\n-----", "no Returns"),
        ("The number.", "See `Settings`.", "not public"),
        ("The number.", "See gg.settings.", "not public"),
        ("\n6\n", "\n7\n", "Failed example"),
        ("2 * 3\n6", "x = 2 * 3", "no example shows an output"),
    ],
)
def test_a_wrong_docstring_fails(right, wrong, message):
    def double(x): ...

    double.__doc__ = SAMPLE.replace(right, wrong)
    with pytest.raises(AssertionError, match=message):
        for check in (check_sections, check_names, check_examples):
            check(double)
