"""A fit in a few lines, for a terminal and for a notebook."""

import base64
import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data.columns import count_marked

_COLOURS = {"fail": "#b3261e", "warn": "#9a6700"}
_ALL_PASSED = "All checks passed."


def with_interval(draws: np.ndarray, measure: str) -> str:
    lower, upper = np.quantile(draws, [0.05, 0.95])
    digits = 1 if upper - lower >= 0.5 else 2
    interval = f"90% interval {lower:.{digits}f} to {upper:.{digits}f}"
    return f"{draws.mean():.{digits}f}{measure} ({interval})"


def simulated_label(data: pd.DataFrame) -> str:
    """The simulators add a column `simulated`, which survives filtering and saving."""
    return " (simulated data)" if count_marked(data, "simulated") else ""


def troubles(checks: Sequence[Any]) -> list[Any]:
    return [check for status in _COLOURS for check in checks if check.status == status]


def notice(checks: Sequence[Any]) -> tuple[str, str] | None:
    """A line for a figure that names the checks not passed, and its colour."""
    raised = [check for check in troubles(checks) if check.undermines]
    parts = [
        f"{label}: {', '.join(check.check for check in raised if check.status == status)}."
        for status, label in (("fail", "FAILED CHECKS"), ("warn", "Warnings"))
        if any(check.status == status for check in raised)
    ]
    return (" ".join(parts), _COLOURS[raised[0].status]) if raised else None


def notice_of_many(statuses: Sequence[str], what: str) -> tuple[str, str] | None:
    phrases = {"error": "could not be fitted", "fail": "FAILED A CHECK", "warn": "have warnings"}
    parts = [
        f"{statuses.count(status)} {text}" for status, text in phrases.items() if status in statuses
    ]
    colour = _COLOURS["fail" if {"fail", "error"} & set(statuses) else "warn"]
    return (f"Of {len(statuses)} {what}, {' and '.join(parts)}.", colour) if parts else None


def table_html(title: str, table: pd.DataFrame, digits: int = 2) -> str:
    body = table.to_html(float_format=f"{{:.{digits}f}}".format, max_rows=60)
    return f'<div class="tex2jax_ignore mathjax_ignore"><h4>{escape(title)}</h4>{body}</div>'


def _label(check: Any) -> str:
    """A warning that undermines no answer is only a note."""
    return f"{check.status.upper() if check.undermines else 'NOTE'} {check.check}"


def as_text(title: str, headline: str, verdicts: Sequence[Any], checks: Sequence[Any]) -> str:
    answers = [f"{verdict.question}: {verdict.text}" for verdict in verdicts]
    lines = [f"{_label(check)}: {check.message}" for check in troubles(checks)]
    return "\n\n".join(
        "\n".join(textwrap.fill(text, 100, subsequent_indent="    ") for text in block)
        for block in ([title, headline], answers, lines or [_ALL_PASSED])
    )


def as_html(
    title: str, headline: str, verdicts: Sequence[Any], checks: Sequence[Any], figure: Any
) -> str:
    def item(label: str, status: str, text: str) -> str:
        colour = _COLOURS.get(status, "inherit")
        return f'<li><b style="color:{colour}">{escape(label)}</b>: {escape(text)}</li>'

    answers = "".join(item(*verdict) for verdict in verdicts)
    items = "".join(
        item(_label(c), c.status if c.undermines else "ok", c.message) for c in troubles(checks)
    )
    # The classes stop a notebook's MathJax from reading a user's $x$ as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><h4>{escape(title)}</h4>'
        f"<p>{escape(headline)}</p><ul>{answers}</ul>"
        + (f"<p>Checks:</p><ul>{items}</ul>" if items else f"<p>{_ALL_PASSED}</p>")
        + f"{image(figure, title)}</div>"
    )


def image(figure: Any, description: str) -> str:
    encoded = base64.b64encode(figure._repr_png_()).decode()
    source = f"data:image/png;base64,{encoded}"
    return f'<img alt="{escape(description)}" style="max-width:100%" src="{source}">'
