"""The methods that take each subcell's voltage from its electroluminescence."""
