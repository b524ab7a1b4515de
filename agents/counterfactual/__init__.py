"""Agents that show a production ranker and learn from its log."""
