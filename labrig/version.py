"""The release, apart from the package's top, which imports every layer."""

__version__ = "1.0.0"
