"""Pictures to a model, and what that model saves."""
