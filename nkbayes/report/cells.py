"""Figures as the text of a table's cells."""

import numpy as np
import pandas as pd

SIGNIFICANT = "{:.4g}"


def as_text(values: pd.Series, form: str) -> pd.Series:
    def written(value: float) -> str:
        if not np.isfinite(value):
            return ""
        text = f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else form.format(value)
        return text.lstrip("-") if float(text) == 0 else text

    return values.map(written)


def as_band(lower: pd.Series, upper: pd.Series, form: str) -> pd.Series:
    """Empty where its ends print alike."""
    low, high = as_text(lower, form), as_text(upper, form)
    return (low + " to " + high).where(low != high, "")


def band_heading(calibrated: bool) -> str:
    return "calibrated 90% band" if calibrated else "90% band"
