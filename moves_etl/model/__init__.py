"""The values that move through a pipeline."""
