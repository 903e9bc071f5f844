"""Whom to treat: reading a rule or learning one, and what it gains."""
