"""Graph files and model files."""
