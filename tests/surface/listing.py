"""The public surface, as a line for each promise. Run as a module, this adds the new ones to public.txt."""

import dataclasses
import inspect
from pathlib import Path

import pandas as pd
import typer

import gasgrid_pypsa as gg
from gasgrid_pypsa import cli
from gasgrid_pypsa.analysis.dataset.variables import FORMAT_KEY, VARIABLES
from gasgrid_pypsa.components.attributes import INPUTS, OUTPUTS
from gasgrid_pypsa.components.gas import dataset
from gasgrid_pypsa.eur import hook
from gasgrid_pypsa.eur.design import Overrides
from gasgrid_pypsa.studies.adequacy.result import TABLES as ADEQUACY_FILES
from gasgrid_pypsa.studies.audit.result import TABLES as AUDIT_FILES
from gasgrid_pypsa.studies.compare import COLUMNS as COMPARED
from gasgrid_pypsa.studies.transition.result import TABLES as TRANSITION_FILES
from gasgrid_pypsa.workflow.config import Config
from tests.networks import one_pipe
from tests.studies.transition.grids import two_levels
from tests.surface.fixtures import network

FILE = Path(__file__).with_name("public.txt")
STUDY_TABLES = ("table Adequacy.", "table Audit.", "table Transition.")
OWN_RECORDS = {"horizon", "admits_all_plans", "simulation", "transition", "adequacy", "audit"}
"""What `n.meta["gasgrid"]` holds for the package alone. The files of format 1 pin these."""


def signature(name, function):
    """A new argument without a default changes the line of those that are needed, and so is no addition."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    several = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    needed = [p.name for p in parameters if p.default is p.empty and p.kind not in several]
    yield f"{name} needs ({', '.join(needed)})"
    for place, p in enumerate(parameters, 1):
        how = "keyword" if p.kind is p.KEYWORD_ONLY else f"argument {place}"
        default = "" if p.default is p.empty else f" = {p.default!r}"
        yield f"{name} takes {several[p.kind]}" if p.kind in several else f"{name} {how}: {p.name}{default}"


def python():
    yield next(signature("gg.Transition", gg.Transition))  # the one class that users make
    for name in gg.__all__:
        thing, title = getattr(gg, name), f"gg.{name}"
        if inspect.isfunction(thing):
            yield from signature(title, thing)
        if inspect.isclass(thing):
            yield from members(title, thing)
        yield title


def members(title, kind):
    if issubclass(kind, Exception):
        yield f"{title} is a {kind.__base__.__name__}"
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in [*fields, *vars(kind), *(vars(kind("")) if issubclass(kind, Exception) else ())]:
        if not name.startswith("_") or name == "__bool__":
            yield f"{title}.{name}"
            if inspect.isfunction(method := vars(kind).get(name)) and name != "__bool__":
                yield from signature(f"{title}.{name}", method)


def commands():
    for name, command in typer.main.get_command(cli.app).commands.items():
        yield f"gasgrid {name} needs ({', '.join(p.opts[0] for p in command.params if p.required)})"
        for p in command.params:
            default = "" if p.required else f" = {p.default}"
            yield from (f"gasgrid {name} {flag}{default}" for flag in p.opts)
            yield from (f"gasgrid {name} {flag}" for flag in p.secondary_opts)


def keys(title, schema, known):
    """Walk a JSON schema. `Settings`, `transition` and `read` are the keywords of their functions too."""
    if "$ref" in schema:
        schema = known[schema["$ref"].rpartition("/")[2]]
    choices = [schema["const"]] if "const" in schema else schema.get("enum", ())
    yield from (f"{title} may be {choice!r}" for choice in choices)
    for part in schema.get("anyOf", ()):
        yield from keys(title, part, known)
    if isinstance(each := schema.get("additionalProperties"), dict):
        yield from keys(f"{title}.*", each, known)
    if "properties" in schema:
        yield f"{title} needs ({', '.join(schema.get('required', ()))})"
    for key, own in schema.get("properties", {}).items():
        is_section = "$ref" in own
        yield f"{title}.{key}" + (f" = {own['default']!r}" if "default" in own and not is_section else "")
        yield from keys(f"{title}.{key}", own, known)


def config():
    schema = Config.model_json_schema()
    known, shared = schema["$defs"], ("Settings", "TransitionSettings", "ReadOptions", "Jobs")
    # A scenario repeats these sections, so its keys are listed without their content.
    for key, own in known.pop("Scenario")["properties"].items():
        yield f"config.scenarios.*.{key}"
        if key not in known["Settings"]["properties"] and not any(f"/{name}'" in str(own) for name in shared):
            yield from keys("config.scenarios.*", {"properties": {key: own}}, known)
    yield from keys("config", schema, known | {"Scenario": {}})
    yield from (
        f"PyPSA-Eur config.{hook.CONFIG_KEY}.{key}" for key in (*Overrides.model_fields, *hook.SETTINGS)
    )


def columns():
    for component, attributes in INPUTS.items():
        for a in attributes.values():
            title = f"column {component}.{a.name}"
            yield f"{title}: {a.type} [{a.unit}] = {a.default}"
            yield from [f"{title} may vary"] * a.varying
            yield from (f"{title} may be {word!r} for {code}" for word, code in a.words)
    for component, attributes in OUTPUTS.items():
        yield from (f"result column {component}.{a.name} [{a.unit}]" for a in attributes.values())
    for part, names in dataset.VARIABLES.items():
        yield from (f"as_dataset {part}.{name}" for name in names)
    yield f"results attribute {FORMAT_KEY}"
    for name, v in VARIABLES.items():
        yield f"results.{name} ({', '.join(v.dims)}) [{v.units}]"
        yield from (f"results.{name} code {code} is {flag}" for code, flag in enumerate(v.flags))
    yield from (f"table compare: {column}" for column in COMPARED)
    for name, files in (
        ("Adequacy", ADEQUACY_FILES),
        ("Audit", AUDIT_FILES),
        ("Transition", TRANSITION_FILES),
    ):
        yield from (f"gg.{name}.write writes {file}.csv" for file in files)


def table(name, answer):
    labels = answer.index if isinstance(answer, pd.Series) else answer.columns
    return (f"table {name}: {label}" for label in labels)


def tables(answer, *names):
    for name in names:
        yield from table(f"{type(answer).__name__}.{name}", getattr(answer, name))


def record(n):
    return (f"meta {key}" for key in n.meta["gasgrid"].keys() - OWN_RECORDS)


def answers():
    """What only a call can tell."""
    result, n = network("result"), one_pipe(140.0, firm=True)
    yield from table("plan", gg.plan(result))
    yield from table("summary", gg.summary(result))
    yield from (f"grid_flows.{name}" for name in gg.grid_flows(result))
    yield from table("optimize_each", gg.optimize_each(n, method="transport"))
    yield from record(n)
    yield from tables(gg.simulate(n, replay=False), "violations")
    yield from record(n)
    yield from tables(gg.check(n), "table")


def studies():
    """The network's pipe carries 400 of the 500 MW that plain PyPSA sends."""
    n, plan = one_pipe(500.0), gg.transition(two_levels(), biomethane="chosen", last_year=2026)
    yield from tables(plan, "summary", "pipes", "plants", "years", "hydraulics", "islands")
    gg.optimize(n, method="transport")
    yield from tables(gg.audit(n), "summary", "buses", "pipes")
    n.add("Bus", "grid")
    n.add("Link", "plant", bus0="b", bus1="grid", p_nom=100.0, efficiency=0.5)
    yield from tables(gg.adequacy(n, outages=["pipe"]), "summary", "plants", "binding", "outages")


def current(of_studies):
    parts = (studies,) if of_studies else (python, commands, config, columns, answers)
    return {line for part in parts for line in part()}


def promised(of_studies):
    lines = (line for line in FILE.read_text(encoding="utf-8").splitlines() if not line.startswith("#"))
    return {line for line in lines if line.startswith(STUDY_TABLES) == of_studies}


if __name__ == "__main__":
    heading = [line for line in FILE.read_text(encoding="utf-8").splitlines() if line.startswith("#")]
    lines = [*heading, *sorted(line for part in (False, True) for line in promised(part) | current(part))]
    FILE.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
