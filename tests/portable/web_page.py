"""Drives a page in Chromium."""

import base64
import io
import itertools

import numpy as np
from PIL import Image
from selenium.webdriver.support.ui import WebDriverWait

TAG = '<script src="vqi/vqi-img.js"></script>'
_HEAD = '<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,">'
_DRAW = """
const image = document.getElementById(values[0]);
const [width, height] = [image.naturalWidth, image.naturalHeight];
const context = new OffscreenCanvas(width, height).getContext("2d");
context.drawImage(image, 0, 0);
return [[height, width, 4], Array.from(context.getImageData(0, 0, width, height).data)];
"""
_DROP = """
const dataTransfer = new DataTransfer();
for (const [name, text] of values[0]) {
  dataTransfer.items.add(new File([Uint8Array.from(atob(text), (x) => x.charCodeAt())], name));
}
document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
"""


class Page:
    def __init__(self, browser, site):
        self.browser, self.site, self._numbers = browser, site, itertools.count()

    def open(self, body, tag=TAG, **files):
        """Serve each file as `NAME.vqi`, and load a page."""
        for name, data in files.items():
            (self.site.folder / f"{name}.vqi").write_bytes(data)
        path = f"{next(self._numbers)}.html"  # The browser would take one name from its cache.
        (self.site.folder / path).write_text(f"{_HEAD}{tag}<body>{body}", "utf-8")
        self.browser.get(f"{self.site.url}/{path}")

    def show(self, **files):
        """Open a page of these images, whose names are their ids, and return their pixels."""
        self.open("".join(f'<img id="{name}" src="{name}.vqi">' for name in files), **files)
        return [self.pixels(name) for name in files]

    def run(self, code, *values):
        """Run the body of an async function, and return its result."""
        return self.browser.execute_script(
            f"return (async (...values) => {{ {code} }})(...arguments)", *values
        )

    def wait(self, condition):
        return WebDriverWait(self.browser, 60, 0.02).until(lambda _: condition())

    def wait_for(self, expression):
        return self.wait(lambda: self.run(f"return {expression}"))

    def outcome(self, name):
        """Wait until an image is no longer loading, and return "ready" or its error."""
        data = f"document.getElementById('{name}').dataset"
        self.wait_for(f"['ready', 'error'].includes({data}.vqiState)")
        return self.run(f"return {data}.vqiError ?? 'ready'")

    def pixels(self, name):
        """Return an image in sRGB, as the browser draws it."""
        assert self.outcome(name) == "ready"
        shape, values = self.run(_DRAW, name)
        return np.reshape(values, shape)

    def is_on_screen(self, name, pixels):
        element = self.browser.find_element("id", name)
        if element.get_attribute("data-vqi-state") != "ready":
            return False
        shot = element.screenshot_as_png
        return np.array_equal(Image.open(io.BytesIO(shot)).convert("RGBA"), pixels)

    def drop(self, files):
        self.run(_DROP, [(name, base64.b64encode(data).decode()) for name, data in files.items()])

    def cards(self, count):
        """Wait for the demo page to finish this many files, and return their cards."""
        self.wait_for(f"document.querySelectorAll('li:not([aria-busy])').length === {count}")
        self.wait_for("[...document.images].every((image) => image.complete)")
        return self.browser.find_elements("tag name", "li")
