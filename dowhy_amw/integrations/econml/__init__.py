"""The adapters for EconML."""
