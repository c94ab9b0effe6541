"""Helps to package a plugin: `vqi new-plugin`, and the hook that compiles its kernels."""
