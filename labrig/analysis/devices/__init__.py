"""Fits of the layer model and of the lateral model."""
