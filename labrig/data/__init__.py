"""Frozen types that import nothing above them: measurements, runs and events."""
