"""Standardised differences, and the tilt of the match weights that bounds them."""
