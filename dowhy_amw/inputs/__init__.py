"""From frames and keywords to checked arrays and options."""
