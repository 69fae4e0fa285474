"""Quarterly data: the U.S. data set that ships with the package, and the reader of users' own."""

from nkbayes.data.reader import read_data, require_columns, to_csv
from nkbayes.data.us import load_us, recessions

__all__ = ["load_us", "read_data", "recessions", "require_columns", "to_csv"]
