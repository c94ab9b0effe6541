"""A web service that stores uploads as `.vqi` files, and serves thumbnails and full images."""
