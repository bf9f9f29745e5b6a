"""Try a rig on a resistor and a photodiode before it meets a cell."""
