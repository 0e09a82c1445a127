"""The flags for a database, which `smooth` and `update` share."""

import argparse
from collections.abc import Callable
from typing import Any

_NAMES = ("table", "query", "sequence", "into")


def add_database_flags(
    parser: argparse.ArgumentParser, *, writes: bool = True
) -> Callable[..., Any]:
    """Returns what adds another to their group."""
    add = parser.add_argument_group("databases: postgresql://, SQLite and DuckDB").add_argument
    add("--table", metavar="NAME", help="the table to read, as name or schema.name")
    add("--query", metavar="SQL", help="in its place, the query that gives the rows")
    add("--sequence", metavar="COLUMN", help="orders equal times (default: the primary key)")
    if writes:
        add("--into", metavar="NAME", help="the table to write")
    return add


def database_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in _NAMES}
