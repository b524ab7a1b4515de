"""Hashes of code and values, from which the revisions of agents and users are made."""
