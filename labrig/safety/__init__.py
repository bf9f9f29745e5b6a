"""What keeps a rig safe: its lock, its safe state and the guardian process."""
