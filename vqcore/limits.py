"""The limits of the file formats. What is past one is neither written nor read."""

MAX_SIDE = 1 << 20
MAX_PIXELS = 1 << 29
"""In one frame."""
MAX_FRAMES = 1 << 16
MAX_PIXELS_IN_ALL_FRAMES = 1 << 36
MAX_DURATION = 1 << 32

MAX_CHUNKS = 256
MAX_METADATA_BYTES = 1 << 26
"""All chunks of a file together, but for its models."""
MAX_EMBEDDED_MODELS = 2

MAX_MODEL_BYTES = 1 << 28
"""A model's arrays together, unpacked."""
MAX_MODEL_INDEX_BYTES = 1 << 20
MAX_MODEL_FILE_BYTES = MAX_MODEL_BYTES + (1 << 22)
"""With room for the index, and for arrays that do not compress."""
MAX_MODEL_ARRAYS = 1 << 12
MAX_ARRAY_AXES = 16
