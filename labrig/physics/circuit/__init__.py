"""The one cell model: its elements, the stack's solver and its SPICE netlist."""
