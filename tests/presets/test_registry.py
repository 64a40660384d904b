"""skopeo, through a surrogate, to and from docker-registry with its storage on S3."""

import gzip
import hashlib
import json
import os

import pytest

from bucket import ACCESS_KEY, REGION, SECRET_KEY
from harness.origin import content
from harness.process import free_port
from software import UNPACKED, Edge, attempt, call

LOGIN = "ci:a-password"
EXAMPLE_USER = "ci:$2y$05$replace.this.with.the.line.that.htpasswd.prints.for.u"
TYPE = "application/vnd.oci.image"


class Skopeo:
    def __init__(self, folder, edge):
        self.folder = folder
        self.image = f"docker://{edge.address}/team/app:latest"
        self.pulls = 0
        # Even as root, it then keeps its notes in the folder.
        self.env = {**os.environ, "_CONTAINERS_ROOTLESS_UID": "1", "XDG_DATA_HOME": str(folder),
                    "REGISTRY_AUTH_FILE": str(folder / "auth.json")}

    def copy(self, *arguments):
        return attempt("skopeo", "--insecure-policy", "copy", "--src-tls-verify=false",
                       "--dest-tls-verify=false", *arguments, env=self.env)

    def push(self, seed, *options):
        """Makes an image. Returns the digests of its blobs."""
        layout = self.folder / f"image-{seed}"
        (layout / "blobs/sha256").mkdir(parents=True)

        def add(kind, data):
            digest = hashlib.sha256(data).hexdigest()
            (layout / "blobs/sha256" / digest).write_bytes(data)
            return {"mediaType": f"{TYPE}.{kind}", "digest": f"sha256:{digest}", "size": len(data)}

        files = [content(size, seed) for size in (1000, 20 << 20)]
        layers = [add("layer.v1.tar+gzip", gzip.compress(data, 0)) for data in files]
        config = add("config.v1+json", json.dumps({
            "os": "linux", "architecture": "amd64", "rootfs": {"type": "layers", "diff_ids": [
                f"sha256:{hashlib.sha256(data).hexdigest()}" for data in files]}}).encode())
        manifest = add("manifest.v1+json", json.dumps(
            {"schemaVersion": 2, "config": config, "layers": layers}).encode())
        index = {"schemaVersion": 2, "manifests": [manifest]}
        (layout / "index.json").write_text(json.dumps(index))
        (layout / "oci-layout").write_text('{"imageLayoutVersion": "1.0.0"}')
        done = self.copy(*options, f"oci:{layout}", self.image)
        assert done.returncode == 0, done.stderr
        return {blob["digest"] for blob in (config, *layers)}

    def pull(self, *options):
        """Into a new folder. Returns the digests of what arrived, or skopeo's complaint."""
        self.pulls += 1
        folder = self.folder / f"pull-{self.pulls}"
        done = self.copy(*options, self.image, f"dir:{folder}")
        return done.stderr if done.returncode else {
            f"sha256:{hashlib.sha256(path.read_bytes()).hexdigest()}"
            for path in folder.iterdir() if len(path.name) == 64}


@pytest.fixture
def start(servers, processes, bucket, tmp_path):
    def start_both(number=0, changes=None, **settings):
        port = free_port()
        (tmp_path / "registry.json").write_text(json.dumps({
            "version": "0.1", "log": {"level": "error"}, "http": {"addr": f"127.0.0.1:{port}"},
            "storage": {"s3": {
                "region": REGION, "regionendpoint": f"http://{bucket.address}", "bucket": "bucket",
                "accesskey": ACCESS_KEY, "secretkey": SECRET_KEY, "secure": False,
                "rootdirectory": f"/{tmp_path.name}"}}, **settings}))
        # It must use nothing of the AWS account that this user or this host may have.
        servers.start("registry", "env", "-i", "AWS_EC2_METADATA_DISABLED=true",
                      UNPACKED / "usr/bin/docker-registry", "serve", "registry.json", port=port)
        edge = Edge(processes, "registry.md", {"192.0.2.10:5000": f"127.0.0.1:{port}",
                                               "s3.example": bucket.address, **(changes or {})},
                    number)
        return edge, Skopeo(tmp_path, edge)

    return start_both


def user_line():
    return call("htpasswd", "-nbB", *LOGIN.split(":")).strip()


def pull_twice_and_fetch_once(edge, skopeo, blobs, *options):
    """The log has each worker's lines in order, but not all lines."""
    assert skopeo.pull(*options) == skopeo.pull(*options) == blobs
    for digest in blobs:
        assert sorted(edge.outcomes(f"/blobs/{digest}", 2)) == ["dynamic", "origin"]


def test_blobs_are_hits_on_the_second_pull_and_a_tag_moves_at_once(start, servers):
    edge, skopeo = start()
    blobs = skopeo.push(1)
    pull_twice_and_fetch_once(edge, skopeo, blobs)
    assert '" 307 ' in servers.output("registry")
    newer = skopeo.push(2)
    assert skopeo.pull() == newer != blobs


def test_a_registry_with_logins_shares_no_blob(start, tmp_path):
    (tmp_path / "users").write_text(user_line())
    edge, skopeo = start(auth={"htpasswd": {"realm": "registry", "path": str(tmp_path / "users")}})
    blobs = skopeo.push(1, "--dest-creds", LOGIN)
    assert skopeo.pull("--src-creds", LOGIN) == skopeo.pull("--src-creds", LOGIN) == blobs
    assert "unauthorized" in skopeo.pull()
    for digest in blobs:
        assert edge.get(f"/v2/team/app/blobs/{digest}").status == 401


def test_private_blobs_are_hits_behind_the_surrogates_password(start):
    edge, skopeo = start(1, {EXAMPLE_USER: user_line()})
    blobs = skopeo.push(1, "--dest-creds", LOGIN)
    pull_twice_and_fetch_once(edge, skopeo, blobs, "--src-creds", LOGIN)
    assert "unauthorized" in skopeo.pull("--src-creds", "ci:wrong")
    for digest in blobs:
        assert edge.get(f"/v2/team/app/blobs/{digest}").status == 401
