"""What all the methods of `lossless` share. This package imports nothing from the rest of it."""
