"""Writes other formats. What a writer fails to keep is found by checking its output."""
