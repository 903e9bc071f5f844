"""The adapters for DoWhy."""
