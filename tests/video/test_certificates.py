"""https:// and rtsps:// on loopback, with certificates made here."""

import socket
from datetime import datetime
from pathlib import Path

import pytest
import trustme
from clips import BrightIsForeground, moving_square, read_summary, write_video
from streams import file, mjpeg, refuse, rtsp, serving

from bgsep.cli import main
from bgsep.pipeline import methods
from bgsep.video.live import source as live_source
from bgsep.video.live.feeds import Patience

FRAMES = moving_square(40)
AUTHORITY, STRANGER = trustme.CA(), trustme.CA()
VALID = AUTHORITY.issue_cert("127.0.0.1")
INVALID = {
    "issuer": STRANGER.issue_cert("127.0.0.1"),
    "mismatch": AUTHORITY.issue_cert("camera.test"),
    "expired": AUTHORITY.issue_cert("127.0.0.1", not_after=datetime(2020, 1, 1)),
}
UNKNOWN = INVALID["issuer"]
each_scheme = pytest.mark.parametrize("scheme", ["https", "rtsps"])


@pytest.fixture(autouse=True)
def machine_that_trusts_the_authority(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    AUTHORITY.cert_pem.write_to_path("roots.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "roots.pem"))
    for variable in ("http_proxy", "HTTP_PROXY"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(methods, "make_method", lambda job, fps: BrightIsForeground())
    monkeypatch.setattr(live_source, "PATIENCE", Patience(stall_s=60, outage_s=1e-6, pause_s=0))
    monkeypatch.setattr(live_source, "BACKLOG_S", 60)
    monkeypatch.setattr(live_source, "_PARTING_S", 0)


def camera(scheme, certificate):
    return serving(rtsp(FRAMES, 25) if scheme == "rtsps" else mjpeg(FRAMES), certificate=certificate)


def run(server, *flags, scheme="https", frames=3):
    url = f"{scheme}://me:SECRET@{server.host}/video?token=SECRET"
    return main(["run", url, "-o", "out", "--outputs", "none", "--max-frames", str(frames), *flags])


def warnings():
    return read_summary(Path("out"))["warnings"]


def redirect(url):
    def step(client):
        client.send_response(302)
        client.send_header("Location", url)
        client.end_headers()

    return step


@each_scheme
@pytest.mark.parametrize("flags", [[], ["--verify-tls"]])
@pytest.mark.slow
def test_a_valid_certificate_passes_in_silence(scheme, flags, capfd):
    with camera(scheme, VALID) as server:
        assert run(server, *flags, scheme=scheme) == 0
    assert (warnings(), capfd.readouterr().err) == ([], "")


@each_scheme
@pytest.mark.parametrize("fault", INVALID)
@pytest.mark.slow
def test_an_invalid_one_is_a_warning_or_else_a_refusal_before_any_request(scheme, fault, capfd):
    with camera(scheme, INVALID[fault]) as server:
        assert run(server, "--verify-tls", scheme=scheme) == 1
        refusal = capfd.readouterr().err
        assert not server.requests
        assert not Path("out").exists()
        assert run(server, scheme=scheme) == 0
    (warning,), shown = warnings(), capfd.readouterr().err
    assert warning in shown
    assert fault in warning
    assert fault in refusal
    assert "SECRET" not in refusal + shown


@pytest.mark.parametrize("certificate", [UNKNOWN, VALID], ids=["direct", "redirected"])
def test_the_warning_is_shown_even_if_the_server_then_refuses(certificate, capfd):
    with (
        serving(refuse, certificate=UNKNOWN) as target,
        serving(redirect(target.url), certificate=certificate) as server,
    ):
        assert run(server) == 1
    assert "is not verified" in capfd.readouterr().err


@each_scheme
@pytest.mark.parametrize("pem", [STRANGER.cert_pem, UNKNOWN.cert_chain_pems[0]], ids=["authority", "own"])
@pytest.mark.slow
def test_a_named_certificate_takes_the_place_of_the_systems(scheme, pem):
    pem.write_to_path("camera.pem")
    with camera(scheme, VALID) as other, camera(scheme, UNKNOWN) as server:
        assert run(other, "--trust-cert", "camera.pem", scheme=scheme) == 1
        assert run(server, "--trust-cert", "camera.pem", scheme=scheme) == 0
    assert (other.requests, warnings()) == ([], [])


@pytest.mark.parametrize(("flags", "requests", "status"), [([], 2, 0), (["--verify-tls"], 1, 3)])
def test_a_reconnect_is_checked_too(flags, requests, status):
    def change_certificate(client):
        client.server.certificate = UNKNOWN

    with serving(mjpeg(FRAMES[:5], then=change_certificate), mjpeg(FRAMES), certificate=VALID) as server:
        assert run(server, *flags, frames=10) == status
    assert len(server.requests) == requests
    assert "its certificate failed the check" in warnings()[0]


@pytest.mark.slow
def test_a_seek_in_a_served_file_is_checked_too():
    data = write_video(Path("clip.avi"), moving_square(200, 320, 240), codec="mjpeg").read_bytes()

    def seekable(client):
        client.server.certificate = UNKNOWN
        client.begin({"Content-Length": len(data), "Accept-Ranges": "bytes"})
        client.wfile.write(data)

    with serving(seekable, certificate=VALID) as server:
        run(server, "--verify-tls")
        assert len(server.requests) == 1
        run(server, "--overwrite")
        assert len(server.requests) > 2  # so the file does make FFmpeg seek


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_redirect_is_checked_too(scheme):
    with (
        camera("https", UNKNOWN) as target,
        serving(redirect(target.url), certificate=VALID if scheme == "https" else None) as server,
    ):
        assert run(server, "--verify-tls", scheme=scheme) != 0
        assert not target.requests
        assert run(server, scheme=scheme) == 0
    assert "is not verified" in warnings()[0]
    assert "Authorization" not in target.requests[0].headers


def test_a_playlist_is_refused_since_its_segments_would_go_unchecked(capfd):
    segment = write_video(Path("a.ts"), FRAMES, codec="libx264")
    with serving(file(segment), certificate=UNKNOWN) as segments:
        lines = "#EXTM3U", "#EXT-X-TARGETDURATION:2", "#EXTINF:2,", f"{segments.url}.ts", "#EXT-X-ENDLIST"
        Path("list").write_text("\n".join(lines) + "\n")
        with serving(file(Path("list")), certificate=VALID) as server:
            command = ["run", f"{server.url}.m3u8", "--max-frames", "3"]
            assert main([*command, "--verify-tls"]) == 1
            assert not segments.requests
            assert main(command) == 0
    assert "playlist" in capfd.readouterr().err


def test_a_server_that_is_down_is_not_blamed_on_its_certificate(capfd):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        command = ["run", f"https://127.0.0.1:{closed.getsockname()[1]}/"]
        assert main(command) == main([*command, "--verify-tls"]) == 1
    assert "certificate" not in capfd.readouterr().err


@pytest.mark.parametrize(
    ("scheme", "flags", "status", "cause"),
    [
        ("http", "--verify-tls", 2, "has no certificate"),
        ("rtsp", "--trust-cert roots.pem", 2, "has no certificate"),
        ("https", "--trust-cert gone.pem", 1, "Cannot read gone.pem"),
        ("https", "--trust-cert notes.txt", 1, "no certificate in PEM form"),
    ],
)
def test_flags_that_cannot_be_kept_are_refused(scheme, flags, status, cause, capfd):
    Path("notes.txt").write_text("not a certificate")
    with camera("https", VALID) as server:
        assert run(server, *flags.split(), scheme=scheme) == status
    assert cause in (shown := capfd.readouterr().err)
    assert "SECRET" not in shown
    assert not server.requests
