"""The method for photographs and measurements: a band at a time, a diagonal at a time."""
