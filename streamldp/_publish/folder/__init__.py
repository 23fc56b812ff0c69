"""The folder of --out."""
