"""Window records to terminals, files and pages."""
