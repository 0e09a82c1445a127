"""The `spfilter` command."""

from spfilter_cli._main import main

__all__ = ["main"]
