"""What folders, zips and archives list, and what they give as originals."""

import os
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from werkzeug.http import parse_options_header

import vqcore


def download(shown, view, path):
    response = shown.get(view, path)
    kind, options = parse_options_header(response.headers["Content-Disposition"])
    assert (kind, response.mimetype) == ("attachment", "application/octet-stream")
    return options["filename"], response.data


def test_folders_come_first_and_numbers_are_in_order(make, site):
    make("top/10.vqi", "top/9.vqi", "top/B.png", "top/a.VQI.vqi", "top/z/1.vqi")
    assert site("top").labels() == ["z", "9.vqi", "10.vqi", "a.VQI.vqi", "B.png"]
    trail = site("top").get("list", "z").json["trail"]
    assert trail == [{"label": "top", "key": ""}, {"label": "z", "key": "z"}]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize(
    ("name", "label", "saved_as"),
    [
        ("é &#?%41+.vqi", "é &#?%41+.vqi", "é &#?%41+.vqi"),
        ('a"\r\nX: y\\\u202e.vqi', 'a"\\r\\nX: y\\\\u202e.vqi', 'a"__X: y__.vqi'),
        ("caf\udce9.vqi", "caf\\udce9.vqi", "caf_.vqi"),
    ],
    ids=["punctuation", "controls", "latin-1"],
)
def test_any_name_is_shown_and_downloaded(make, site, name, label, saved_as):
    make(f"top/{name}")
    [entry] = (shown := site("top")).get("list").json["entries"]
    assert entry["label"] == label
    assert shown.raw(f"thumbnail?path={entry['key']}").status_code == 200
    assert download(shown, "original", name) == (saved_as, Path("top", name).read_bytes())


def test_a_packed_file_gives_its_original(make, site):
    make("a.JPG")
    os.mkdir("top")
    for name in ("a.vqi", "a.JPG.vqi"):
        Path("top", name).write_bytes(vqcore.pack("a.JPG"))
        assert download(site("top"), "original", name) == ("a.JPG", Path("a.JPG").read_bytes())
        assert download(site("top"), "png", name)[0] == "a.png"


@pytest.mark.filterwarnings("ignore:.*(Duplicate name|more than one)")
def test_a_zip_is_a_tree_whatever_its_names(make, site):
    image = make("a.vqi")
    with zipfile.ZipFile("set.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("x/y/1.vqi", "../2.vqi", "/x/3.vqi", "4.vqi", "4.vqi"):
            archive.writestr(name, Path("a.vqi").read_bytes())
        archive.writestr("bad.vqi", b"no")
    shown = site("set.zip")
    assert shown.labels() == ["x", "2.vqi", "4.vqi", "4.vqi", "bad.vqi"]
    assert len({entry["key"] for entry in shown.get("list").json["entries"]}) == 5
    assert shown.labels("x") == ["y", "3.vqi"]
    assert np.array_equal(shown.image("image", "x/y/1.vqi"), image)
    assert download(shown, "original", "2.vqi") == ("2.vqi", Path("a.vqi").read_bytes())
    assert "bad.vqi" in shown.get("thumbnail", "bad.vqi", 422).text
    shown.get("original", "a.vqi", 404)


@pytest.fixture
def archived(make):
    """An archive of `in`, by the names of the originals and of their copies."""
    make("in/a.JPG", "in/sub/b.png")
    Path("in/packed.vqi").write_bytes(vqcore.pack("in/a.JPG"))
    for name in ("page.html", "drawing.svg", ".hidden"):
        Path("in", name).write_text("<script>alert(1)</script>")
    assert not vqcore.archive("in", "top/small").failed
    same = ("sub/b.png", "packed.vqi", "page.html", "drawing.svg", ".hidden")
    return {"a.JPG": "a.JPG.vqi"} | {name: name for name in same}


@pytest.mark.parametrize(("root", "start"), [("top/small", ""), ("top", "small/")])
def test_an_archive_gives_every_file_under_its_own_name(archived, site, root, start):
    shown = site(root)
    labels = ["sub", ".hidden", "a.JPG", "drawing.svg", "packed.vqi", "page.html"]
    assert shown.labels(start.rstrip("/")) == labels
    for name, stored in archived.items():
        original = Path("in", name)
        assert download(shown, "original", start + stored) == (original.name, original.read_bytes())
    for name in ("page.html", "drawing.svg"):
        assert shown.get("image", start + name, 422).mimetype == "text/plain"
    shown.get("list", f"{start}.vqi-archive", 404)


def test_both_versions_of_a_file_have_its_name(archived, make, site):
    make("in/a.JPG")
    vqcore.archive("in", "top/small")
    versions = [each for each in vqcore.list_archive("top/small") if each.path == "a.JPG"]
    assert [(each.stored, each.packed) for each in versions] == [
        ("a.JPG.vqi", True),
        ("a (2).JPG.vqi", True),
    ]
    newest = download(site("top/small"), "original", "a (2).JPG.vqi")
    assert newest == ("a.JPG", Path("in/a.JPG").read_bytes())


def test_an_altered_copy_is_not_given_as_the_original(archived, site):
    Path("top/small/page.html").write_text("altered")
    assert "does not match" in site("top/small").get("original", "page.html", 422).text


def test_an_archive_with_a_damaged_index_still_shows(archived, site):
    next(Path("top/small/.vqi-archive").glob("*.json")).write_text("{")
    with pytest.raises(vqcore.FormatError, match="index is damaged"):
        vqcore.list_archive("top/small")
    with pytest.raises(vqcore.FileError, match="not an archive"):
        vqcore.list_archive("in")
    shown = site("top/small")
    assert "index is damaged" in shown.get("list").json["notices"][0]
    assert download(shown, "original", "a.JPG.vqi") == ("a.JPG", Path("in/a.JPG").read_bytes())


def test_a_changed_file_gets_a_new_thumbnail(make, site):
    make("top/a.vqi")
    before = (shown := site("top")).get("thumbnail", "a.vqi").data
    image = make("b.vqi")
    shutil.move("b.vqi", "top/a.vqi")
    assert shown.get("thumbnail", "a.vqi").data != before
    assert np.array_equal(shown.image("thumbnail", "a.vqi"), image)
