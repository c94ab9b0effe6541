"""The viewer answers only its user, and only about the path that was named."""

import os
from urllib.parse import quote

import pytest

VIEWS = ("list", "details", "thumbnail", "image", "png", "original")


@pytest.fixture
def shown(make, site, tmp_path):
    make("shown/a.vqi", "shown/sub/b.vqi", "shown/.hidden/c.vqi", "shown2/secret.vqi", "secret.vqi")
    (tmp_path / "shown/notes.txt").write_text("private")
    return site("shown")


def test_every_address_needs_the_token(shown):
    token = shown.gate.token
    for address in ("", "static/main.js", "list", *(f"{view}?path=a.vqi" for view in VIEWS[1:])):
        assert shown.raw(address).status_code == 200
        for start in ("", "/", f"/{token[:-1]}", f"/{token}0", "/%C3%A9", f"/x/{token}"):
            response = shown.client.get(f"http://localhost{start}/{address}")
            assert response.status_code == 403
            assert token not in response.text


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("127.0.0.1:80", "localhost:9000", "[::1]:1")),
        *((host, 403) for host in ("a.example", "localhost.a.example", "127.0.0.1@a.example")),
    ],
)
def test_the_host_must_be_a_name_of_loopback(shown, host, status):
    assert shown.raw("list", headers={"Host": host}).status_code == status


def test_an_address_without_its_last_slash_leads_to_the_page(shown):
    assert shown.client.get(f"/{shown.gate.token}").location.endswith(f"/{shown.gate.token}/")


def test_the_browsers_address_works_once(shown):
    first, second = (shown.client.get(f"/{shown.gate.launch_token}/") for _ in range(2))
    assert (first.status_code, first.location) == (303, f"/{shown.gate.token}/")
    assert second.status_code == 403


def test_every_answer_has_the_protective_headers(shown):
    answers = [shown.raw(each) for each in ("", "list", "absent", "original?path=a.vqi")]
    for answer in (*answers, shown.client.get("/")):
        assert answer.headers["Referrer-Policy"] == "no-referrer"
        assert answer.headers["X-Content-Type-Options"] == "nosniff"
        assert answer.headers.getlist("Cache-Control") == ["no-store"]
        assert answer.headers["Content-Security-Policy"].startswith("default-src 'none';")
        assert "unsafe" not in answer.headers["Content-Security-Policy"]


def test_no_path_leads_out(shown, tmp_path):
    paths = ["..", "../secret.vqi", "sub/../../secret.vqi", "../shown2/secret.vqi", "/"]
    paths += [str(tmp_path / "secret.vqi"), "%2e%2e/secret.vqi", "..%2Fsecret.vqi", "a.vqi%00"]
    paths += ["%252e%252e%252fsecret.vqi", "..%5Csecret.vqi", "%c0%ae%c0%ae/secret.vqi"]
    paths += ["a.vqi&path=../secret.vqi", "%ED%A0%80", "x" * 5000]
    for view in VIEWS:
        for path in paths:
            assert shown.raw(f"{view}?path={path}").status_code == 404, (view, path)
    for address in ("static/../app.py", "static/..%2Fapp.py", f"static/{quote(__file__)}"):
        assert shown.raw(address, follow_redirects=True).status_code == 404


def test_a_folder_shows_neither_hidden_files_nor_other_kinds(shown):
    assert shown.labels() == ["sub", "a.vqi"]
    for path in ("notes.txt", ".hidden/c.vqi"):
        shown.get("original", path, 404)
    shown.get("list", ".hidden", 404)


@pytest.mark.skipif(os.name != "posix", reason="it needs links and pipes")
def test_links_are_followed_only_within_the_folder(shown):
    links = {"in.vqi": "sub/b.vqi", "out.vqi": "../secret.vqi", "up": "..", "twin": "../shown2"}
    for name, target in (links | {"loop.vqi": "loop.vqi", "broken.vqi": "absent"}).items():
        os.symlink(target, f"shown/{name}")
    os.mkfifo("shown/pipe.vqi")
    assert shown.labels() == ["sub", "a.vqi", "in.vqi"]
    assert shown.get("list").json["notices"][0].endswith("outside or nowhere: 5.")
    assert shown.get("original", "in.vqi").data == shown.get("original", "sub/b.vqi").data
    for view in VIEWS:
        for path in ("out.vqi", "up", "up/secret.vqi", "twin/secret.vqi", "loop.vqi", "pipe.vqi"):
            shown.get(view, path, 404)


def test_a_single_file_comes_without_its_neighbours(make, site):
    make("a.vqi", "b.vqi")
    alone = site("a.vqi")
    assert alone.labels() == ["a.vqi"]
    assert alone.image("image", "a.vqi").size == (56, 40)
    alone.get("original", "b.vqi", 404)
