"""The interfaces that plugins implement, and the declaration of their options.

It may import `models/`, `discovery/`, `format/` and the top-level modules.
"""
