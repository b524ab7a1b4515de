"""Readers: from the files of a data set to its arrays."""
