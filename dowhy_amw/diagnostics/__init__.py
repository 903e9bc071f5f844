"""What an analyst checks before trusting an estimate."""
