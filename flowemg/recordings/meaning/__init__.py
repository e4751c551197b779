"""Gives a file's tables their meaning: which columns are what, and when each row was taken."""
