"""apt, through a surrogate, from a repository that nginx serves."""

import getpass
import hashlib
import os
import shutil
import time

import pytest

from harness.origin import content
from software import Edge, attempt, call, example

PACKAGES = ["small", "lib++large"]


class Repository:
    def __init__(self, folder, by_hash):
        self.root = folder / "www/debian"
        self.work = folder / "package"
        self.by_hash = by_hash
        self.clock = int(time.time()) - 30 * 86400
        (self.root / "pool/main").mkdir(parents=True)
        (self.work / "DEBIAN").mkdir(parents=True)

    def publish(self, version):
        for name, size in zip(PACKAGES, (1000, 12 << 20)):
            (self.work / "DEBIAN/control").write_text(
                f"Package: {name}\nVersion: {version}\nArchitecture: all\n"
                "Maintainer: Nobody <nobody@example.org>\nDescription: a sample\n")
            (self.work / "data").write_bytes(content(size, version))
            call("dpkg-deb", "-Znone", "--build", self.work, self.root / "pool/main")
        suite = self.root / "dists/bookworm"
        index = suite / "main/binary-amd64/Packages"
        (index.parent / "by-hash/SHA256").mkdir(parents=True, exist_ok=True)
        index.write_text(call("apt-ftparchive", "packages", "pool", cwd=self.root))
        call("xz", "-kf", index)
        packed = index.with_suffix(".xz")
        shutil.copy(packed, index.parent / "by-hash/SHA256" /
                    hashlib.sha256(packed.read_bytes()).hexdigest())
        (suite / "Release").unlink(missing_ok=True)
        fields = {"Codename": "bookworm", "Components": "main", "Architectures": "amd64",
                  "Acquire-By-Hash": "yes" if self.by_hash else "no"}
        (suite / "Release").write_text(call(
            "apt-ftparchive", "--no-sha512", "release", suite,
            *(f"-oAPT::FTPArchive::Release::{name}={value}" for name, value in fields.items())))
        self.clock += 3600  # nginx's validators change only by the second
        for path in packed, suite / "Release":
            os.utime(path, (self.clock, self.clock))


class Machine:
    """An apt with folders of its own, which reads nothing of this system's."""

    def __init__(self, folder, edge):
        self.archives = folder / "var/cache/apt/archives"
        for path in "etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/apt/lists/partial":
            (folder / path).mkdir(parents=True)
        (self.archives / "partial").mkdir(parents=True)
        (folder / "status").touch()
        (folder / "etc/apt/sources.list").write_text(
            example("apt.md", "text", {"http://apt.example": f"[trusted=yes] {edge.url}"}))
        (folder / "apt.conf").write_text(
            f'Dir "{folder}"; Dir::State::status "{folder}/status"; APT::Architecture "amd64";'
            f'APT::Sandbox::User "{getpass.getuser()}"; Acquire::Retries "0";\n')
        self.env = {**os.environ, "APT_CONFIG": str(folder / "apt.conf")}

    def update(self):
        call("apt-get", "update", "--error-on=any", env=self.env)

    def download(self, version):
        call("apt-get", "-y", "--download-only", "install", *PACKAGES, env=self.env)
        assert len(list(self.archives.glob(f"*_{version}_all.deb"))) == len(PACKAGES)


@pytest.mark.parametrize("by_hash", [True, False], ids=["by-hash", "by-name"])
def test_packages_are_hits_and_indexes_follow_the_mirror(servers, processes, tmp_path, by_hash):
    repository = Repository(tmp_path, by_hash)
    repository.publish("1.0~rc1")
    mirror = servers.start_nginx(tmp_path / "www", "expires 1h;")
    edge = Edge(processes, "apt.md", {"http://deb.debian.org": mirror})
    first, second, third = (Machine(tmp_path / name, edge) for name in "abc")
    for machine in first, second:
        machine.update()
        machine.download("1.0~rc1")
    assert sorted(edge.outcomes(".deb", 4)) == ["dynamic", "dynamic", "origin", "origin"]
    assert ("/by-hash/" in servers.output("nginx")) == by_hash
    assert sum(line.startswith("200 ") and "/binary-amd64/" in line
               for line in servers.output("nginx").splitlines()) == 1

    for version in "1.0", "1.1", "1.2":
        repository.publish(version)
        first.update()
        first.download(version)
    third.update()

    servers.stop("nginx")
    assert "502" in attempt("apt-get", "update", env=third.env).stderr
    third.download("1.2")
