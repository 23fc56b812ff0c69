"""Values, however they are written."""
