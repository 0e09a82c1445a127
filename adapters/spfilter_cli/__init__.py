"""The `spfilter` command."""

from spfilter_cli._main import main
from spfilter_cli._parser import option_parser, options_of

__all__ = ["main", "option_parser", "options_of"]
