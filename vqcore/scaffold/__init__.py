"""Helps to package a plugin: `vqi new-plugin`, and the build hook that compiles its kernels.

This folder may import every layer of vqcore except `cli`. Only `hook` imports hatchling.
"""
