"""Tables and JSON on standard output."""

import json
import math
from typing import Any


def _plain(value: Any) -> Any:
    """For JSON, which has no NaN."""
    if hasattr(value, "items"):
        return {str(key): _plain(entry) for key, entry in value.items()}
    return float(value) if math.isfinite(value) else None


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(_plain(content), indent=2))


def print_table(title: str, table: Any, number: str = "{:.4f}") -> None:
    print(f"{title}\n{table.to_string(float_format=number.format)}\n")
