"""Delimited text as tables: its encoding, its layout, its rows, and columns that need more work."""
