"""The benchmark: its tasks, the run of one task, the reference agents and the scorecard."""
