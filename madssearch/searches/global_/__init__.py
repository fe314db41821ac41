"""Searches that model the whole box."""
