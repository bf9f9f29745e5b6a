"""Named parameters, the optimiser, and the rule that admits an element."""
