"""Data: the U.S. set, as shipped or built from its publishers' files, and users' own."""

from nkbayes.data.columns import DataWarning, require_columns
from nkbayes.data.paper import build_us
from nkbayes.data.reader import read_data, to_csv
from nkbayes.data.us import load_us, recessions

__all__ = ["DataWarning", "build_us", "load_us", "read_data", "recessions", "require_columns", "to_csv"]
