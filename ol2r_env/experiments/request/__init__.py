"""What a study asks for: its settings, agents, users and metrics, and the plan of its jobs."""
