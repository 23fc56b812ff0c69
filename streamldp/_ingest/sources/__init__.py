"""Inputs that do not end."""
