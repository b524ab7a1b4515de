"""From the labels and values of any source to those that a `Dataset` holds."""
