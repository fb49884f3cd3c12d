"""The error that bad input raises, and the faults that it lists."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

BAD_INPUT, NO_SOLUTION = 2, 3
"""The exit statuses of commands and jobs."""
MOST_FAULTS_SHOWN = 200


@dataclass(frozen=True)
class Fault:
    """One wrong value: where it stands, and what was expected there.

    Attributes
    ----------
    component : str
        The kind of component, such as "Link", or the place in a file.
    name : str
        The component's name, or "".
    column : str
        The column or option, or "" if the fault is not in one value.
    value : object
        What was found.
    expected : str
        What would have been right.

    Examples
    --------
    >>> print(gg.Fault("Link", "main", "diameter", -1.0, "a number above 0"))
    Link 'main': diameter is -1; expected a number above 0
    """

    component: str
    name: str
    column: str
    value: object
    expected: str

    def __str__(self) -> str:
        place = f"{self.component} '{self.name}'" if self.name else self.component
        if not self.column:
            return f"{place}: expected {self.expected}"
        return f"{place}: {self.column} is {_show(self.value)}; expected {self.expected}"


class InputError(ValueError):
    """Input that cannot be used. It is a `ValueError`.

    Parameters
    ----------
    problem : str or list of Fault
        A message, or the wrong values.

    Attributes
    ----------
    faults : tuple of Fault
        Every wrong value that was found. It is empty if there is only a message.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    >>> try:
    ...     gg.add_pipes(n, "main", "a", "b", weymuth=10.0)
    ... except gg.InputError as error:
    ...     print(error.faults[0])
    Link: weymuth is 'given'; expected a known column (did you mean 'weymouth'?)
    """

    def __init__(self, problem: str | Iterable[Fault]) -> None:
        self.faults: tuple[Fault, ...] = () if isinstance(problem, str) else tuple(dict.fromkeys(problem))
        super().__init__(problem if isinstance(problem, str) else _list(self.faults))


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.7) -> str:
    """Return " (did you mean 'x'?)" for the known word closest to a misspelt one, or ""."""
    by_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_case, n=1, cutoff=cutoff)
    return f" (did you mean '{by_case[close[0]]}'?)" if close else ""


def name_some(names: Iterable[object], most: int = 5) -> str:
    """Quote the first few names, and count the rest."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def _show(value: object) -> str:
    if value is None or value != value or value == "":
        return "not given"
    if isinstance(value, float):
        return f"{value:.10g}"
    return f"'{value}'" if isinstance(value, str) else str(value)


def _list(faults: tuple[Fault, ...]) -> str:
    lines = [f"{len(faults)} fault{'s' if len(faults) != 1 else ''} in the input:"]
    lines += [f"  {fault}" for fault in faults[:MOST_FAULTS_SHOWN]]
    if len(faults) > MOST_FAULTS_SHOWN:
        lines.append(f"  and {len(faults) - MOST_FAULTS_SHOWN} more")
    return "\n".join(lines)


def label(key: object) -> str:
    """Write a name or snapshot for a message, with a period and its timestep side by side."""
    return " ".join(map(str, key)) if isinstance(key, tuple) else str(key)
