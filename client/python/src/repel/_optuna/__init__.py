"""The parts of repel.optuna."""
