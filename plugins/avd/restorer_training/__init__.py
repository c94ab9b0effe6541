"""Trains the network of `vq_avd.restore`. The script `train_restorer.py` runs it.

It is not part of the wheel. It may import `vq_avd.restorer`, which never imports it.
"""
