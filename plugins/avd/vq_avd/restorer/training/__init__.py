"""Builds the restorer's model: `python -m vq_avd.restorer.training PICTURES -o mine.vqm`."""
