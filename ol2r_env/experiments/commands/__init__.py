"""The Python function of each command, and what only it needs."""
