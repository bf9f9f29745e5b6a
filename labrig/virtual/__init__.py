"""The virtual bench as a rig: its design, its calibrations and its connection."""
