"""A design's plot and page as files."""

import contextlib
import io
from pathlib import Path

from spfilter import Design, OptionError
from spfilter.extend import Location, require
from spfilter_io._sinks.paths import check_distinct, image_format
from spfilter_io._sinks.sink import Opening
from spfilter_io._sinks.targets import open_target
from spfilter_io._sources import PathLike

_PLOT_INCHES = (12, 6.6)


def write_design(
    design: Design, *, plot: PathLike | None = None, html: PathLike | None = None
) -> None:
    """Write a design's plot (.png, .svg or .pdf) and its page. Replaces both files or neither."""
    plot_at, html_at = (None if where is None else Location(where) for where in (plot, html))
    if html_at and html_at.local == Path("-"):
        raise OptionError("`html` cannot go to standard output; name a file, like design.html")
    check_distinct({"plot": plot_at, "html": html_at}, [])
    contents = {}
    if plot_at:
        contents[plot_at] = _image(design, image_format(plot_at))
    if html_at:
        contents[html_at] = design.page().encode()
    with contextlib.ExitStack() as stack:
        targets = []
        for where, content in contents.items():
            target = open_target(
                where, Opening(), binary=where is plot_at and where.suffix != ".svg"
            )
            targets.append(stack.enter_context(contextlib.closing(target)))
            with target.writing() as file:
                file.write(content)
            target.prepare()
        for target in targets:
            target.publish()


def _image(design: Design, name: str) -> bytes:
    require("matplotlib", extra="plot")
    from matplotlib.figure import Figure

    image = io.BytesIO()
    design.plot(Figure(_PLOT_INCHES, layout="constrained")).savefig(image, format=name, dpi=120)
    return image.getvalue()
