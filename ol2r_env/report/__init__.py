"""The readable side of results: tables, figures and the page."""

from ol2r_env.report.api import report

__all__ = ["report"]
