"""Excel and OpenDocument workbooks, in memory that follows their filled cells."""
