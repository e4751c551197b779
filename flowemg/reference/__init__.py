"""Describes the node kinds from their classes, for people and for editors."""
