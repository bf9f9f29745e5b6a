"""The method that takes each subcell's diodes from light alone."""
