"""A run's settings, the Beam transforms, and the runs on files and in memory."""
