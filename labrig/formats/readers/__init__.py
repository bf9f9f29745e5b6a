"""From a table to one kind of curve."""
