"""GAMSPy's expressions as plain trees, and their values."""
