"""ffmpeg encodes a live stream for nginx to serve, and plays it through a surrogate."""

import os
from collections import Counter

from harness.process import PATIENCE, wait_until
from software import Edge, attempt, call, example

KEY = "a-key-for-this-proof-alone"
RATE = 10
SECONDS = 15  # The playlist names 5 at a time, so a player must follow it.
FFMPEG = "ffmpeg", "-nostdin", "-loglevel", "warning"


def make_link(edge, key=KEY, hours=4):
    script = example("hls.md", "sh", {"https://video.example": edge.url, "+ 4 *": f"+ {hours} *"})
    return call("sh", "-c", script, env={**os.environ, "KEY": key}).strip()


def test_players_follow_a_live_stream_under_one_token_each(servers, processes, tmp_path):
    live = tmp_path / "www/live"
    live.mkdir(parents=True)
    origin = servers.start_nginx(tmp_path / "www", "expires 1h;")  # wrong for a playlist
    edge = Edge(processes, "hls.md", {"http://192.0.2.10:8080": origin,
                                      "replace-this-with-your-own-key": KEY})
    servers.start("encoder", *FFMPEG, "-re", "-f", "lavfi", "-i", f"testsrc=s=160x120:r={RATE}",
                  "-c:v", "libx264", "-preset", "ultrafast", "-b:v", "100k", "-g", RATE,
                  "-hls_time", 1, "-hls_list_size", 5, "-hls_flags", "delete_segments+temp_file",
                  "-hls_start_number_source", "epoch", "-master_pl_name", "master.m3u8",
                  live / "low.m3u8")
    wait_until((live / "master.m3u8").exists, "the stream to start")

    links = {"ann": make_link(edge), "bob": make_link(edge, hours=5) + "?player=bob"}
    players = {name: servers.start(name, *FFMPEG, "-i", link, "-frames:v", RATE * SECONDS,
                                   "-fps_mode", "passthrough", "-f", "framecrc", f"{name}.frames")
               for name, link in links.items()}
    for name, player in players.items():
        assert player.wait(2 * PATIENCE) == 0, servers.output(name)
        lines = (tmp_path / f"{name}.frames").read_text().splitlines()
        times = [int(line.split(",")[2]) for line in lines if not line.startswith("#")]
        assert times == list(range(RATE * SECONDS))

    asked = servers.output("nginx")
    segments = Counter(line for line in asked.splitlines() if line.endswith(".ts"))
    assert len(segments) >= SECONDS and set(segments.values()) == {1}
    assert "token" not in asked

    for link in (f"{edge.url}/live/master.m3u8", make_link(edge, hours=-1),
                 make_link(edge, key="not-the-key-of-the-site"),
                 links["ann"].replace("/live/", "/other/")):
        assert "403" in attempt(*FFMPEG, "-i", link, "-t", 1, "-f", "null", "-").stderr, link
    reply = edge.get(links["ann"].removeprefix(edge.url), {"Origin": "https://www.example"})
    assert reply.headers["Access-Control-Allow-Origin"] == "https://www.example"
