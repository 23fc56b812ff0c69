"""What the public Beam transforms are made of."""
