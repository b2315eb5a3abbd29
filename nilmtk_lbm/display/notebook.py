"""HTML for notebooks."""

from html import escape

import pandas as pd

from nilmtk_lbm.support.names import label


def titled_table(title: str, frame: pd.DataFrame) -> str:
    """A title over a table whose rows are appliances. All of it stays text, dollar signs too."""
    shown = frame.set_axis(pd.Index([label(name) for name in frame.index]))
    table = shown.to_html(float_format="{:,.2f}".format, na_rep="", border=0, escape=True)
    # MathJax takes no formula across the edge of an element.
    body = f"<p><strong>{escape(title)}</strong></p>{table}".replace("$", "<span>$</span>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
