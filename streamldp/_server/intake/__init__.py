"""The process that faces devices. It holds no estimate."""
