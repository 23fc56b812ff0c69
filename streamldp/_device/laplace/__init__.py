"""The paper's mechanism."""
