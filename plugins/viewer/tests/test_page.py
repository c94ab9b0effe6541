"""The page of `vqi view`, in Chromium."""

import io
import os
import shutil

import pytest
from PIL import Image, ImageCms
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import WebDriverWait

import vqcore

pytestmark = pytest.mark.slow
MARKUP = "<img src=x onerror=alert(1)>"
RED, BLUE = (255, 0, 0), (0, 0, 255)


@pytest.fixture(scope="module")
def top(tmp_path_factory, photo):
    top = tmp_path_factory.mktemp("top")
    for name in ("many", "kinds", "source"):
        (top / name).mkdir()
    vqcore.save(top / "1.vqi", photo, lossless=True, effort=1, comment=MARKUP)
    (top / "2.vqi").write_bytes((top / "1.vqi").read_bytes()[:99])
    shutil.copy(top / "1.vqi", top / f"{MARKUP} #?%.vqi")
    red, blue = (Image.new("RGB", (40, 20), colour) for colour in (RED, BLUE))
    vqcore.save(top / "kinds/blink.vqi", red, lossless=True, append_images=[blue], duration=70)
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = srgb.replace(b"rXYZ", b"?XYZ").replace(b"bXYZ", b"rXYZ").replace(b"?XYZ", b"bXYZ")
    vqcore.save(top / "kinds/profile.vqi", red, lossless=True, icc_profile=swapped)
    for number in range(10_000):
        # Some file systems allow only 1,023 links to a file.
        put = os.link if number % 1000 else shutil.copy
        first = top / f"many/{number // 1000 * 1000}.vqi"
        put(first if number % 1000 else top / "kinds/blink.vqi", top / f"many/{number}.vqi")
    red.save(top / "source/IMG.JPG")
    vqcore.archive(top / "source", top / "archive")
    return top


@pytest.fixture(scope="module")
def url(serving, top):
    with serving(top, "--no-browser") as (_, url):
        yield url


class Page:
    def __init__(self, browser, url):
        self.browser, self.url = browser, url

    def open(self, place="", width=900, height=600):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.browser.get(f"{self.url}#{place}")

    def all(self, selector, expression="each.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(each => {expression})"
        return self.browser.execute_script(script, selector)

    def one(self, selector):
        return self.wait(lambda: self.browser.find_element("css selector", selector))

    def wait(self, condition):
        return WebDriverWait(self.browser, 60, 0.02).until(lambda _: condition())

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def picture(self):
        return self.one("#picture:not([hidden])")

    def colour(self):
        shot = Image.open(io.BytesIO(self.picture().screenshot_as_png)).convert("RGB")
        return tuple(round(value / 255) * 255 for value in shot.getpixel((5, 5)))


@pytest.fixture
def page(browser, url):
    yield Page(browser, url)
    # The damaged file's status is logged too, as a matter of the network.
    assert not [line for line in browser.get_log("browser") if line["source"] != "network"]


def test_a_damaged_file_spoils_only_its_tile_and_names_are_text(page):
    page.open()
    page.wait(lambda: page.all(".face img", "each.naturalWidth") == [192, 192])
    assert "truncated" in page.one(".damaged").text
    assert page.all(".label")[4:] == ["1.vqi", "2.vqi", f"{MARKUP} #?%.vqi"]
    page.one(".tile:last-child").click()
    assert page.picture().size == {"width": 192, "height": 160}
    assert page.one("#name").text == f"{MARKUP} #?%.vqi"
    assert MARKUP in page.all("#facts dd")


def test_the_keys_step_zoom_and_close(page):
    page.open("?1.vqi")
    page.picture()
    page.press("+")
    assert (page.picture().size["width"], page.one("#zoom-level").text) == (288, "150%")
    page.press("0")
    assert page.picture().size["width"] == 192
    page.press(Keys.ARROW_LEFT, Keys.ARROW_RIGHT)
    assert "truncated" in page.one("#message.problem").text
    assert (page.one("#name").text, page.one("#position").text) == ("2.vqi", "2 / 3")
    page.press(Keys.ESCAPE)
    assert page.all("dialog[open]") == []
    page.press(Keys.ARROW_LEFT)
    assert page.browser.switch_to.active_element.text == "1.vqi"


def test_the_wheel_zooms_and_a_drag_pans(page):
    page.open("?1.vqi")
    picture = page.picture()
    wheel = {"type": "mouseWheel", "x": 290, "y": 330, "deltaX": 0, "deltaY": -1000}
    page.browser.execute_cdp_cmd("Input.dispatchMouseEvent", wheel)
    page.wait(lambda: picture.size["width"] > 1000)
    before = picture.rect
    ActionChains(page.browser, 0).drag_and_drop_by_offset(page.one("#stage"), 30, -20).perform()
    assert (picture.rect["x"] - before["x"], picture.rect["y"] - before["y"]) == (30, -20)


def test_ten_thousand_images_cost_only_the_tiles_in_sight(page):
    page.open()
    page.one("a[href='#many']").click()
    page.wait(lambda: page.one("#count").text.replace(",", "") == "10000 images")
    page.browser.execute_script("scrollTo(0, document.body.scrollHeight)")
    page.one(".tile[title='9999.vqi'] img")
    assert len(page.all(".tile")) < 40
    page.browser.back()
    page.one("a[href='#many']")


def test_an_animation_plays_and_a_profile_applies(page):
    page.open("kinds?kinds/blink.vqi")
    page.wait(lambda: page.colour() == BLUE)
    page.wait(lambda: page.colour() == RED)
    page.one("#frame").send_keys(Keys.ARROW_RIGHT)
    assert (page.one("#frame-number").text, page.one("#play").text) == ("2 / 2", "Play")
    page.one("#next").click()
    assert (page.one("#name").text, page.colour()) == ("profile.vqi", BLUE)


def test_a_phone_has_room_for_everything_and_downloads(page, top, tmp_path):
    behaviour = {"behavior": "allow", "downloadPath": str(tmp_path)}
    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)
    page.open("archive?archive/IMG.JPG.vqi", 360, 640)
    page.picture()
    page.wait(page.one("#original").is_displayed)  # The details arrive apart from the image.
    assert max(page.all("body *", "each.getBoundingClientRect().right")) <= 360
    for link, name in (("#original", "IMG.JPG"), ("#png", "IMG.png")):
        page.one(link).click()
        page.wait(lambda path=tmp_path / name: path.exists() and path.stat().st_size)
    assert (tmp_path / "IMG.JPG").read_bytes() == (top / "source/IMG.JPG").read_bytes()
    assert Image.open(tmp_path / "IMG.png").size == (40, 20)


def test_a_single_file_opens_at_once_and_a_stopped_server_is_reported(page, serving, top):
    with serving(top / "kinds/blink.vqi", "--no-browser") as (_, alone):
        page.browser.get(alone)
        assert page.picture().size == {"width": 40, "height": 20}
    page.one("#play").click()
    assert "still running" in page.one("#message.problem").text
