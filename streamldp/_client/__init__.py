"""What runs on a device. It imports nothing heavier than numpy."""
