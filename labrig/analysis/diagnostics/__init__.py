"""Checks of the results: plausibility, agreement and likely causes."""
