"""What comes before a measurement: starter files, sequences, checks and the plan."""
