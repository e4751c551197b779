"""Self-contained pages and pictures, a module for each kind of result."""
