"""Command-line options. Nothing heavy is imported here, to keep --help quick."""
