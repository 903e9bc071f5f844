"""What predicts the treatment and the outcome. `model` has the interface that each kind has."""
