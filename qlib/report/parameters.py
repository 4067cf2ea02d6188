"""A notebook's parameters: reading their declarations, and checking what a run was given.

papermill only warns about a misspelt name, and passes ``1e6`` as a float and ``true`` or
``[1, 2]`` as strings. `check` refuses the first and repairs the rest.
"""

import ast
import contextlib
import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from qlib.numerics import checks

_SCALARS = ("float", "int", "bool", "str")
KINDS = (*_SCALARS, *(f"list[{kind}]" for kind in _SCALARS))


@dataclass(frozen=True)
class Parameter:
    """One line of a ``parameters`` cell: ``name: kind = default  # meaning``."""

    name: str
    kind: str
    default: Any
    meaning: str


def declared(source: str) -> dict[str, Parameter]:
    """The parameters of a cell that holds nothing but typed literals."""
    found = {}
    lines = source.splitlines()
    for node in ast.parse(source).body:
        match node:
            case ast.AnnAssign(ast.Name(name), kind, ast.expr() as value) if (
                ast.unparse(kind) in KINDS
            ):
                comment = lines[(node.end_lineno or 1) - 1].encode()[node.end_col_offset :]
                meaning = comment.decode().strip().removeprefix("#").strip()
                found[name] = Parameter(name, ast.unparse(kind), ast.literal_eval(value), meaning)
            case _:
                raise ValueError(f"a parameter must be a typed literal, got {ast.unparse(node)}")
    return found


def require_known(name: str, known: Collection[str]) -> None:
    """Refuse a name that is not a parameter, and suggest the nearest that is."""
    if name not in known:
        nearest = difflib.get_close_matches(name, known, n=1)
        hint = f"did you mean {nearest[0]!r}? " if nearest else ""
        raise ValueError(f"unknown parameter {name!r}: {hint}this notebook has {', '.join(known)}")


def convert(name: str, value: Any, kind: str, **limits: Any) -> Any:
    """The value that the user meant, in the declared type and within the limits.

    The limits are those of `qlib.numerics.checks.real`, or ``options`` for a string. For a list
    they apply to each item.
    """
    if kind.startswith("list["):
        if isinstance(value, str):
            value = [
                item.strip(" '\"") for item in re.findall(r"[^,]+", value.strip().strip("[]()"))
            ]
        items = value if isinstance(value, list | tuple) else [value]
        if not items:
            raise checks.refuse(name, items, "a list with at least one item")
        return [convert(name, item, kind[5:-1], **limits) for item in items]
    if kind == "str":
        if isinstance(value, list | dict | None):
            raise checks.refuse(name, value, "text")
        return checks.choice(name, str(value), **limits) if limits else str(value)
    if kind == "bool":
        return checks.choice(name, str(value).lower(), ("true", "false")) == "true"
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = int(value) if value.strip().isdigit() else float(value)
    return (checks.whole if kind == "int" else checks.real)(name, value, **limits)


def check(namespace: dict[str, Any], /, **limits: Mapping[str, Any]) -> None:
    """Check a running notebook's parameters, and put each back in its declared type.

    Call it in the cell after the ``parameters`` cell, with the limits of each parameter::

        parameters.check(globals(), load={"above": 0}, method={"options": ["crude", "tilted"]})
    """
    cells = namespace["In"]  # the source of every cell that the kernel has run
    known = next(filter(None, map(_declarations, reversed(cells))), {})
    injected = [cell for cell in cells if cell.startswith("# Parameters\n")]
    # A name such as "packet-size" does not even parse, so papermill has stopped on it already.
    given = [name for cell in injected[-1:] for name in re.findall(r"^(\S+) = ", cell, re.M)]
    for name in (*given, *limits):
        require_known(name, known)
    for name, parameter in known.items():
        namespace[name] = convert(name, namespace[name], parameter.kind, **limits.get(name, {}))


def _declarations(source: str) -> dict[str, Parameter]:
    try:
        return declared(source)
    except (ValueError, SyntaxError):
        return {}
