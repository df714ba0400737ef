"""A static page on which a reel's repairs are reviewed and corrected."""

from restore.report.write import write_report

__all__ = ["write_report"]
