"""Click models that are fitted to a log, and the simulators that are made of them."""
