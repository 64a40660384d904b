"""A private bucket in SeaweedFS, which checks Signature Version 4."""

import json

from harness.process import free_port, wait_until
from software import attempt

REGION = "eu-1"
ACCESS_KEY, SECRET_KEY = "owner", "the-secret-key-of-the-owner"


class Bucket:
    def __init__(self, servers):
        ports = {f"{part}.port{kind}": free_port()
                 for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")}
        self.port = ports["s3.port"]
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}/bucket"
        folder = servers.folder
        (folder / "s3.json").write_text(json.dumps({"identities": [{
            "name": "owner", "actions": ["Admin", "Read", "Write", "List"],
            "credentials": [{"accessKey": ACCESS_KEY, "secretKey": SECRET_KEY}]}]}))
        servers.start(
            "weed", "weed", "server", "-ip=127.0.0.1", f"-dir={folder}", "-master.telemetry=false",
            "-master.volumeSizeLimitMB=64", "-volume.max=32", "-volume.minFreeSpace=0",
            f"-filer.localSocket={folder}/filer.sock", f"-s3.localSocket={folder}/s3.sock",
            "-s3", f"-s3.config={folder}/s3.json", "-s3.port.iceberg=0",
            *(f"-{name}={port}" for name, port in ports.items()), port=self.port)
        wait_until(lambda: self.signed("", "-X", "PUT").returncode == 0, "the bucket")

    def signed(self, path, *options):
        return attempt("curl", "-sSf", "--aws-sigv4", f"aws:amz:{REGION}:s3",
                       "-u", f"{ACCESS_KEY}:{SECRET_KEY}",
                       "-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD", *options, self.url + path)

    def put(self, path, text, content_type="text/html"):
        done = self.signed(path, "-X", "PUT", "-H", f"Content-Type: {content_type}",
                           "--data-binary", text)
        assert done.returncode == 0, done.stderr

    def in_place_of_example(self, folder):
        """The key may write and list, so that only the surrogate keeps clients from doing so."""
        return {"https://s3.example/bucket/site": self.url + folder,
                "replace-with-the-access-key": ACCESS_KEY,
                "replace-with-the-secret-key": SECRET_KEY}
