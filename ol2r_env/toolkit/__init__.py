"""What agents may use too: kernel decorators, random streams, and checks of settings."""
