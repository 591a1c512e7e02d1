"""An HTTP and RTSP server on loopback that plays a script, one step for each connection."""

import re
import ssl
import struct
from contextlib import contextmanager, suppress
from fractions import Fraction
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread

import av
import cv2


class Client(BaseHTTPRequestHandler):
    def parse_request(self):
        self.raw_requestline = self.raw_requestline.replace(b"RTSP/", b"HTTP/")
        return super().parse_request()

    def do_OPTIONS(self):
        self.do_GET()

    def do_GET(self):
        self.server.requests.append(self)
        step = self.server.script[min(len(self.server.requests), len(self.server.script)) - 1]
        with suppress(ConnectionError, ssl.SSLError):
            step(self)

    def begin(self, headers):
        self.send_response(200)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass


def refuse(client):
    client.send_error(404)


def silence(client):
    client.server.over.wait()


def mjpeg(frames, then=silence):
    def step(client):
        client.begin({"Content-Type": "multipart/x-mixed-replace; boundary=frame"})
        for frame in frames:
            data = cv2.imencode(".jpg", frame)[1].tobytes()
            head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(data)
            client.wfile.write(head + data + b"\r\n")
        then(client)

    return step


def file(path, *, with_length=True, share=1.0, then=lambda client: None):
    def step(client):
        data = path.read_bytes()
        client.begin({"Content-Length": len(data)} if with_length else {})
        client.wfile.write(data[: round(len(data) * share)])
        then(client)

    return step


def rtsp(frames, fps):
    """H.264 over the control connection, and then silence."""
    encoder = av.CodecContext.create("libx264", "w")
    encoder.height, encoder.width = frames[0].shape[:2]
    encoder.pix_fmt, encoder.time_base, encoder.framerate = "yuv420p", Fraction(1, fps), Fraction(fps)
    encoder.options = {"tune": "zerolatency"}
    packets = [bytes(encoder.encode(av.VideoFrame.from_ndarray(frame, "bgr24"))[0]) for frame in frames]
    sdp = "v=0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"
    transport = "Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\nSession: 1\r\n\r\n"
    options_describe_setup_play = ["\r\n", f"Content-Length: {len(sdp)}\r\n\r\n{sdp}", transport, "\r\n"]

    def step(client):
        for number, reply in enumerate(options_describe_setup_play, start=1):
            while number > 1 and client.rfile.readline().strip():
                pass
            client.wfile.write(f"RTSP/1.0 200 OK\r\nCSeq: {number}\r\n{reply}".encode())
        sequence = 0
        for index, packet in enumerate(packets):
            units = re.split(b"\0?\0\0\1", packet)[1:]
            for unit in units:
                sequence += 1
                kind = 96 | 128 * (unit is units[-1])  # the top bit marks the end of a frame
                rtp = struct.pack(">BBHII", 128, kind, sequence, 1000 + index * 90_000 // fps, 1) + unit
                client.wfile.write(struct.pack(">cBH", b"$", 0, len(rtp)) + rtp)
        silence(client)

    return step


class Server(ThreadingHTTPServer):
    certificate = None
    """One of trustme's, for TLS. A step may change it for later connections."""

    def finish_request(self, request, client_address):
        if not self.certificate:
            return super().finish_request(request, client_address)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.certificate.configure_cert(context)
        with suppress(OSError), context.wrap_socket(request, server_side=True) as secured:
            super().finish_request(secured, client_address)


@contextmanager
def serving(*script, certificate=None):
    """The last step serves every later connection too."""
    with Server(("127.0.0.1", 0), Client) as server:
        server.certificate = certificate
        server.script, server.requests, server.over = script, [], Event()
        server.host = f"127.0.0.1:{server.server_port}"
        server.url = f"{'https' if certificate else 'http'}://{server.host}/video"
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.over.set()
            server.shutdown()
