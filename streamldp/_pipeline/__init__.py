"""The stages between a reader and an output, and their Beam transforms."""
