"""The report: one HTML file, for a householder, that needs no network.

`figures` works out what the page says in words and tables, and `chart_data` packs what `page.js` draws.
"""

from nilmtk_lbm.report.page import write_report

__all__ = ["write_report"]
