"""What a user describes: a model, its baseline, its effects and its parameters."""
