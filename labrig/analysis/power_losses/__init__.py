"""Where the power is lost between the detailed-balance limit and the measured efficiency."""
