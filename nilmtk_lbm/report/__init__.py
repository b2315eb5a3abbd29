"""The report: one HTML file, for a householder, that needs no network.

`overview`, `bill`, `assumptions` and `comparison` work out what the page says in words and tables, `amounts`
rounds it, and `chart_data` packs what `page.js` draws.
"""

from nilmtk_lbm.report.page import write_report

__all__ = ["write_report"]
