"""The results folder, and the revisions that say what made each run in it."""
