"""The case, its readers and checks, and the central reference."""
