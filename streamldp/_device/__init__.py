"""TRUSTED. What runs where a value is born. It needs numpy alone."""
