"""Finds installed plugins by name, through entry points and pluggy hooks.

It knows none of their interfaces, which are in `plugin/`, so `models/` can use it to find a codec's
shipped models. It may import `format/` and the top-level modules.
"""
