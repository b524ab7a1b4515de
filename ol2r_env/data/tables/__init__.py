"""Tables of every kind as Arrow batches, and the roles of their columns.

Only `header` and `roles` may be imported at start-up; the others import pyarrow.
"""
