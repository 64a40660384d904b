"""surrogated's flags, variables and file."""

import re

import pytest

from harness.process import ROOT, free_port, run

ORIGIN = "--origin", "http://127.0.0.1:9"
FLEET = "--controller", "http://127.0.0.1:9", "--token-file", "/dev/null"


@pytest.mark.parametrize("arguments, message", [
    ((), "nothing to serve"),
    ((*ORIGIN, "--capacity", "lots"), "--capacity"),
    ((*ORIGIN, "--capasity", "1G"), "the nearest is --capacity"),
    ((*ORIGIN, "--static-share", "1.5"), "--static-share"),
    ((*ORIGIN, "--policy", "fifo"), "--policy"),
    ((*ORIGIN, "--workers", "0"), "--workers"),
    ((*ORIGIN, "--listen", "nowhere"), "--listen"),
    ((*ORIGIN, "--name", "a b"), "--name"),
    ((*ORIGIN, "--origin-ca", "/absent"), "--origin-ca"),
    ((*ORIGIN, "--resolver", "ns.test"), "--resolver"),
    (("--origin", "ftp://127.0.0.1"), "--origin"),
    ((*ORIGIN, *FLEET), "leave out --origin"),
    (FLEET[:2], "--token-file"),
    (FLEET, "--token-file"),
    ((*ORIGIN, "--dns-listen", "127.0.0.1:53"), "--dns-listen"),
    ((*FLEET, "--dns-rate-limit", "-1"), '--dns-rate-limit: "-1" is neither'),
    ((*FLEET, "--dns-rate-limit", "1000001"), "--dns-rate-limit: must be at most"),
    ((*FLEET, "--location", "48.86"), "--location"),
    ((*FLEET, "--location", "91,2"), "--location"),
    ((*FLEET, "--location", "48,86,2,35"), "--location"),
    ((*FLEET, "--public-address", "paris.test"), "--public-address"),
    ((*FLEET, "--geoip", "/dev/null"), "--geoip"),
    ((*FLEET, "--peer-advertise", "paris"), "--peer-advertise"),
    ((*FLEET, "--controller", "http://192.0.2.1"), "--allow-plaintext"),
    ((*FLEET, "--peer-listen", ":7481"), "--peer-advertise"),
])
def test_a_bad_setting_is_named(arguments, message):
    result = run("surrogated", "--check", *arguments)
    assert result.returncode == 2 and message in result.stderr


@pytest.mark.parametrize("text, message", [
    ("origin = http://a\ncache_dri = /x", ':2: cache_dri: unknown key; the nearest is "cache_dir"'),
    ("[site a]\nhosts = a\norigins = a", ":3: origins:"),
    ("[site a]\nhosts = a", "site a: origins: is missing"),
    ("[site a]\n[site a]", "site a is defined twice"),
    ("[sight a]", "unknown section"),
    ("[site a]\nhosts=h\norigins=http://a\n[site b]\nhosts=h\norigins=http://b",
     '"h" belongs to site a'),
])
def test_a_bad_file_is_explained(tmp_path, text, message):
    (tmp_path / "edge.conf").write_text(text)
    result = run("surrogated", "--config", tmp_path / "edge.conf")
    assert result.returncode == 1 and message in result.stderr


def test_the_flag_wins_then_the_variable_then_the_file(start_edge, tmp_path):
    (tmp_path / "edge.conf").write_text("capacity = 1M\nname = file\n")
    edge = start_edge("--config", tmp_path / "edge.conf",
                      env={"SURROGATED_CAPACITY": "2M", "SURROGATED_NAME": "variable"})
    assert edge.metric("capacity_bytes") == 2 << 20
    assert edge.get("/").headers["Cache-Status"].startswith("edge; ")


def test_a_port_that_another_surrogate_has_is_refused(edge, tmp_path):
    result = run("surrogated", *ORIGIN, "--listen", f"127.0.0.1:{free_port()}",
                 "--listen", f"127.0.0.1:{edge.port}", "--cache-dir", tmp_path / "second")
    assert result.returncode == 1 and "Address already in use" in result.stderr


def test_the_sample_file_is_valid():
    assert run("surrogated", "--config", ROOT / "conf/surrogated.conf", "--check").returncode == 0


@pytest.mark.parametrize("page", ["docs/reference/surrogated.md", "docs/man/surrogated.8"])
def test_every_flag_is_in_the_manual(page):
    flags = re.findall(r"^  (--[a-z-]+)", run("surrogated", "--help").stdout, re.MULTILINE)
    manual = (ROOT / page).read_text().replace("\\-", "-")
    assert len(flags) > 20 and [flag for flag in flags if flag not in manual] == []
