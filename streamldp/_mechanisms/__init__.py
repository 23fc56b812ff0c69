"""What runs on a device: protocols and randomisers. Imports neither scipy, Arrow nor Beam."""
