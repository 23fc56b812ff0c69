"""Windowed density estimates under local differential privacy."""
