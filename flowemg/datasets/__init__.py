"""Trials with their fields and targets, from dataset files or from arrays."""
