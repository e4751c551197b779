"""Runs a graph on its sources."""
