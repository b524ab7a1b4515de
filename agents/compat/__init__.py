"""What exists only so that subclasses and pickles from earlier releases keep working."""
