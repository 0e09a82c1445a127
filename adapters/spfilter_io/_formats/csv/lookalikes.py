"""Refuses text that is no table, though its commas and spaces would pass for delimiters."""

import itertools
import re

from spfilter import DataError
from spfilter_io._reading.request import Request

_JSON_START = re.compile(r'\[\s*(?:\{|\[(?:[-\d"\s]|$))|\{\s*"')
_JSON_LINE = re.compile(r'[\[\]{}]|"[^"]*"\s*:')
_NAME = r"(?:[^\s,=\\]|\\.)++"
_FIELD = rf'{_NAME}=(?:[-+\d.eE]++[iu]?|(?i:true|false|t|f)|"(?:[^"\\]|\\.)*+")'
_POINT = re.compile(rf"{_NAME}(?:,{_NAME}={_NAME})*+ {_FIELD}(?:,{_FIELD})*+( -?\d++)?\s*+")


def refuse_lookalikes(request: Request, head: str, *, more: bool) -> None:
    """With `more` to come, a line like "Run id=5", or one of JSON, may yet prove to be a title."""
    found = itertools.islice(re.finditer(r"(?m)^[ \t]*+([^#\s].*)", head), 20)
    lines = [line[1] for line in found]
    is_json = _JSON_START.match("".join(lines[:2])) and all(map(_JSON_LINE.match, lines[:2]))
    if is_json and len(lines) > more:
        raise DataError(
            f"{request.source.name} is JSON; end its name in .json, or for a pipe or an unknown "
            'extension give `format="jsonl"`; if a table follows the JSON, name its `delimiter`'
        )
    points = [_POINT.fullmatch(line) for line in lines]
    if points and all(points) and (not more or any(point and point[1] for point in points)):
        raise DataError(
            f"{request.source.name} is InfluxDB line protocol; end its name in .lp, or for a pipe "
            'or an unknown extension give `format="influx"`'
        )
