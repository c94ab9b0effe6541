"""Runs the service: `python -m image_service FOLDER`."""

import logging
from pathlib import Path

import click
import waitress

from .app import create_app
from .uploads import MAX_BYTES


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", default=8080, show_default=True, help="The port, or 0 for any free one.")
def main(folder: Path, host: str, port: int) -> None:
    """Keep uploaded images in FOLDER, and serve them."""
    logging.basicConfig(level=logging.INFO)  # waitress logs its address at this level.
    # waitress spools a whole request to disk before Flask sees it, so it needs the limit too.
    waitress.serve(create_app(folder), host=host, port=port, max_request_body_size=MAX_BYTES)


if __name__ == "__main__":
    main()
