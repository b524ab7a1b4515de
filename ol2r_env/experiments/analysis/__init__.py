"""The runs as tables, with their intervals, tests and shares."""
