"""Fails a job that would drop late or rejected rows because no step reads them."""

from collections.abc import Collection
from typing import Any

import pyarrow as pa
from apache_beam.pipeline import PipelineVisitor

from spfilter import DataError, SpfilterError

_SKIP = {"late": 'give the filter `late="skip"`', "rejected": 'give `on_error="skip"`'}


class Unread:
    """The names of the outputs, of those in `must_route`, that no step of their pipeline reads.

    That is known only when the whole pipeline is built. A check added as a step could not be taken
    back, and would change the ids by which Flink finds timers. So this looks when Beam pickles its
    DoFn for the workers, and goes as a plain set. Beam also pickles a DoFn to copy it into a
    `ParDo`, so give it to that copy, `ParDo.fn`.
    """

    def __init__(self, must_route: Collection[str], **outputs: Any) -> None:
        self._outputs = {name: outputs[name] for name in outputs if name in must_route}

    def __contains__(self, name: object) -> bool:
        return name in self._outputs and not _is_read(self._outputs[str(name)])

    def __reduce__(self) -> tuple[Any, ...]:
        return frozenset, ([name for name in self._outputs if name in self],)


def unrouted(output: str, error: BaseException | None, element: Any) -> SpfilterError:
    """The row's own error, for a job in which nothing would read it from this output."""
    if isinstance(element, pa.RecordBatch | pa.Table):
        # Not `to_pylist`, which fails on some of the values that rows are rejected for.
        shown = " ".join(element.slice(0, 1).to_string(preview_cols=10).split("----")[-1].split())
    else:
        shown = repr(element)
    message = (
        f"{error}. The row is {shown:.300}. To go on past such rows, read the output "
        f"`{output}`, or {_SKIP[output]}"
    )
    if isinstance(error, SpfilterError):
        return type(error)(message, code=error.code, column=error.column)
    return DataError(message, code="field_type")


class _Inputs(PipelineVisitor):
    def __init__(self) -> None:
        self.found: list[Any] = []

    def visit_transform(self, step: Any) -> None:
        # A composite that only hands its input back has no parts, so it is visited too.
        if not step.outputs or any(output.producer is step for output in step.outputs.values()):
            self.found += [*step.inputs, *(side.pvalue for side in step.side_inputs)]


def _is_read(output: Any) -> bool:
    output.pipeline.visit(inputs := _Inputs())
    return any(one is output for one in inputs.found)
