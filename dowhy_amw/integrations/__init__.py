"""Thin adapters to the host libraries. No statistics live here."""
