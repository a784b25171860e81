"""The HTML report: one file that works offline."""

from lab.report.pages import rewrite_report, write_comparison, write_report

__all__ = ["rewrite_report", "write_comparison", "write_report"]
