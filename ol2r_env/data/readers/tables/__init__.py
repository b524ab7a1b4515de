"""Tables of every kind, for data sets, click logs and weights.

Only `roles` may be imported at start-up, because the other modules import pyarrow.
"""
