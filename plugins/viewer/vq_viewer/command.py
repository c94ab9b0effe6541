"""The flags of `vqi view` and `vqi thumbnail`."""

import click

# Pillow's default limit for a decompression bomb, rounded. Browsing opens files that nobody chose.
MAX_PIXELS = 180_000_000

_max_pixels_flag = click.option(
    "--max-pixels",
    type=click.IntRange(1),
    default=MAX_PIXELS,
    metavar="N",
    help=f"Decode no image that has more pixels; {MAX_PIXELS:,} if not set.",
)


@click.command()
@click.argument("path", type=click.Path(exists=True))
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="The port to listen on; any free one if not set.",
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@_max_pixels_flag
def view(path: str, port: int, no_browser: bool, max_pixels: int) -> None:
    """Show an image, a folder, a zip or an archive in the browser.

    Only this computer can connect, and only with the address that is printed.

    \b
    Examples:
      vqi view small/
      vqi view faces.zip --port 8000 --no-browser
    """
    from .server import Viewer

    viewer = Viewer(path, port, max_pixels)
    click.echo(viewer.url)
    click.echo("Press Ctrl-C to stop.", err=True)
    if not no_browser:
        viewer.open_browser()
    viewer.run()


@click.command()
@click.argument("source")
@click.argument("output")
@click.option(
    "--size",
    type=click.IntRange(1),
    default=256,
    metavar="N",
    help="Fit the image in N by N pixels; 256 if not set.",
)
@click.option("--force", is_flag=True, help="Replace OUTPUT if it exists.")
@_max_pixels_flag
def thumbnail(source: str, output: str, size: int, force: bool, max_pixels: int) -> None:
    """Write a small, upright PNG of an image, as file managers ask for.

    SOURCE is a path or a file: URI. OUTPUT is a PNG whatever its name.

    \b
    Example:
      vqi thumbnail photo.vqi small.png --size 128
    """
    from .thumbnailer import write_thumbnail

    write_thumbnail(source, output, size, force, max_pixels)
