"""A model, and the store that finds it."""
