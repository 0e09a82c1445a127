"""`Design`: what a fixed step does, as numbers, plots, code and a page."""

from spfilter._design.design import Design

__all__ = ["Design"]
