"""How a job is done: an agent plays its queries, and meters score the lists."""
