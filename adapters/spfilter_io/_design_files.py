"""A design's plot and page as files."""

import contextlib
import io
from pathlib import Path

from spfilter import Design, OptionError
from spfilter.extend import require
from spfilter_io._places import Place, image_format, is_binary_image, place_of
from spfilter_io._sources import PathLike
from spfilter_io._targets import check_distinct, open_target

_PLOT_INCHES = (12, 6.6)


def write_design(
    design: Design, *, plot: PathLike | None = None, html: PathLike | None = None
) -> None:
    """Write a design's plot (.png, .svg or .pdf) and its page. Replaces both files or neither."""
    _write(design, *(None if path is None else place_of(path) for path in (plot, html)))


def _write(design: Design, plot: Place | None, html: Place | None) -> None:
    if html == Path("-"):
        raise OptionError("`html` cannot go to standard output; name a file, like design.html")
    check_distinct({"plot": plot, "html": html}, [])
    contents = {}
    if plot:
        contents[plot] = _image(design, image_format(plot))
    if html:
        contents[html] = design.page().encode()
    with contextlib.ExitStack() as stack:
        targets = [
            stack.enter_context(
                open_target(path, None, binary=path == plot and is_binary_image(path))
            )
            for path in contents
        ]
        for target, content in zip(targets, contents.values(), strict=True):
            with target.writing() as file:
                file.write(content)
            target.finish()
        for target in targets:
            target.commit()


def _image(design: Design, name: str) -> bytes:
    require("matplotlib", extra="plot")
    from matplotlib.figure import Figure

    image = io.BytesIO()
    design.plot(Figure(_PLOT_INCHES, layout="constrained")).savefig(image, format=name, dpi=120)
    return image.getvalue()
