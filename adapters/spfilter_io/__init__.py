"""Reading and writing files: all that the command does, but for its arguments and messages."""

from spfilter_io._cells.text import cast_cells
from spfilter_io._design_files import write_design, write_sample_page
from spfilter_io._errors import StateMismatchError
from spfilter_io._formats import FORMATS
from spfilter_io._formats.text import text_rows
from spfilter_io._monitor import Monitor
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.report import ReadReport
from spfilter_io._smooth.report import RunReport
from spfilter_io._smooth.run import smooth_files
from spfilter_io._state.edits import ForgetReport, forget_keys, merge_states, retune_state
from spfilter_io._tables import Reader, read, scan
from spfilter_io._update.run import UpdateReport, update

__all__ = [
    "FORMATS",
    "ForgetReport",
    "Monitor",
    "ReadOptions",
    "ReadReport",
    "Reader",
    "RunReport",
    "StateMismatchError",
    "UpdateReport",
    "cast_cells",
    "forget_keys",
    "merge_states",
    "read",
    "retune_state",
    "scan",
    "smooth_files",
    "text_rows",
    "update",
    "write_design",
    "write_sample_page",
]
