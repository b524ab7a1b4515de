"""Tables of every kind, for data sets, click logs and weights.

`reader.py` is the way in. It imports pyarrow, as do the modules that it reads tables with, so they
are imported on first use.
"""
