"""The methods of version 1, a pixel at a time. Version 2 keeps them for flat and tiny tiles."""
