"""spfilter for Polars. Importing this package also adds `.spfilter` to Expr and Series."""

from spfilter_polars._expression import ExprNamespace, SeriesNamespace, lowpass
from spfilter_polars._grid import resample
from spfilter_polars._stateful import smooth
from spfilter_polars._streaming import sink, stream

__all__ = ["ExprNamespace", "SeriesNamespace", "lowpass", "resample", "sink", "smooth", "stream"]
