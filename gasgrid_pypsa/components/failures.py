"""What can fail, and how often: the elements of a network, and their `mttf` and `mttr`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import FAILURE_INPUTS, RATES
from gasgrid_pypsa.components.columns import anywhere, given
from gasgrid_pypsa.components.faults import column_faults
from gasgrid_pypsa.components.gas.grid import gas_links
from gasgrid_pypsa.errors import Fault, InputError, suggestion

Part: TypeAlias = tuple[str, str]
"""A component and its name."""
Names: TypeAlias = str | Iterable[str]
Outages: TypeAlias = bool | Mapping[str, Names] | Iterable[Names]


def rate_faults(n: pypsa.Network) -> Iterator[Fault]:
    """Find rates that are no time above 0, that stand alone, or that stand on what cannot fail."""
    for c in n.components:
        if not any(column in c.static or column in c.dynamic for column in RATES):
            continue
        names = columns.static_table(n, c.name).index
        yield from (faults := list(column_faults(n, c.name, names, RATES)))
        has = {column: anywhere(given(n, c.name, column, names).notnull()) for column in RATES}
        if c.name not in FAILURE_INPUTS:
            expected = f"none, since only a {', '.join(FAILURE_INPUTS)} can fail"
            for column, chosen in has.items():
                yield from (Fault(c.name, name, column, "given", expected) for name in names[chosen])
            continue
        for column, other in zip(RATES, reversed(RATES), strict=True):
            alone = names[has[other] & ~has[column]].difference([fault.name for fault in faults], sort=False)
            yield from (
                Fault(c.name, name, column, None, f"hours, since it has an {other}") for name in alone
            )


def misspelt_rates(n: pypsa.Network) -> Iterator[Fault]:
    """A column such as `MTTF` or `mttr_h` would leave its components without failures."""
    for kind in FAILURE_INPUTS:
        table = n.c[kind].static
        for column in table.columns.difference(list(RATES)):
            if (meant := str(column).strip().lower()[:4].replace("b", "t")) in RATES:
                unread = table[column].notna() & (table[meant].isna() if meant in table else True)
                expected = f"the column '{meant}', in hours"
                yield from (Fault(kind, name, str(column), "given", expected) for name in table.index[unread])


def as_list(names: Names) -> list[str]:
    return [str(names)] if isinstance(names, str | int) else [str(name) for name in names]


def by_name(parts: Iterable[Part]) -> dict[str, Part]:
    """A name that two components share gets the component after it."""
    parts = list(dict.fromkeys(parts))
    counts = Counter(name for _, name in parts)
    return {name if counts[name] == 1 else f"{name} ({kind})": (kind, name) for kind, name in parts}


def outage_sets(
    n: pypsa.Network, outages: Outages, known: Mapping[str, Part], singles: Iterable[Part], unknown: Fault
) -> dict[str, list[Part]]:
    """Name each outage and find its parts. The Links that share a pipe fail together.

    True is each of the `singles` in turn. `unknown` says how to refuse a name that is not `known`.
    """
    labels = columns.text(n, "Link", "pipe")[gas_links(n).index]
    mates = {("Link", name): labels.index[labels == label] for name, label in labels[labels != ""].items()}

    def with_mates(parts: list[Part]) -> list[Part]:
        return list(
            dict.fromkeys([*parts, *(("Link", mate) for part in parts for mate in mates.get(part, []))])
        )

    if isinstance(outages, bool):
        chosen = set(singles) if outages else set()
        sets = {name: with_mates([part]) for name, part in known.items() if part in chosen}
        first = {frozenset(parts): label for label, parts in reversed(sets.items())}
        return {label: parts for label, parts in sets.items() if first[frozenset(parts)] == label}
    named = _labelled(outages)
    wrong = [name for names in named.values() for name in names or [""] if name not in known]
    if wrong:
        raise InputError(
            Fault(
                unknown.component, "", unknown.column, name, unknown.expected + suggestion(name, known, 0.4)
            )
            for name in wrong
        )
    return {label: with_mates([known[name] for name in names]) for label, names in named.items()}


def _labelled(outages: Mapping[str, Names] | Iterable[Names]) -> dict[str, list[str]]:
    if isinstance(outages, Mapping):
        return {str(label): as_list(names) for label, names in outages.items()}
    lists = [as_list(names) for names in ([outages] if isinstance(outages, str) else outages)]
    return {" + ".join(names): names for names in lists}


def rates_of(n: pypsa.Network, elements: Mapping[str, list[Part]]) -> pd.DataFrame:
    """Return `mttf` and `mttr` of the elements that ever fail. The Links of one pipe have one pair."""
    tables = {
        kind: pd.DataFrame({key: given(n, kind, key, n.c[kind].static.index).to_pandas() for key in RATES})
        for kind in FAILURE_INPUTS
    }
    rates, faults = {}, []
    for label, parts in elements.items():
        own = [(part, tuple(tables[part[0]].loc[part[1]])) for part in parts]
        own = [(part, pair) for part, pair in own if not pd.isna(pair[0])]
        for (kind, name), pair in own:
            if pair != own[0][1]:
                expected = f"the mttf and mttr of '{own[0][0][1]}', or none, since they share a pipe"
                faults.append(Fault(kind, name, "mttf, mttr", f"{pair[0]:g}, {pair[1]:g}", expected))
        if own and own[0][1][0] < float("inf"):
            rates[label] = own[0][1]
    if faults:
        raise InputError(faults)
    return pd.DataFrame(list(rates.values()), pd.Index(list(rates), dtype=object), list(RATES), dtype=float)
