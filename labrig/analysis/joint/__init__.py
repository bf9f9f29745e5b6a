"""One circuit, fitted to all the data together with the errors of its calibrations."""
