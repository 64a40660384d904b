"""The inside of the virtual machine: hosts with their own systemd, and the internet around them."""

import re
import subprocess
import time
from pathlib import Path

PAYLOAD = Path(__file__).resolve().parents[2]
ORIGIN = "192.0.2.20"  # the machine itself, which is also the clients, their resolver and the CA
ADDRESSES = {"hub": "192.0.2.10", "paris": "192.0.2.1", "tokyo": "192.0.2.2"}
PATIENCE = 240  # The processor is emulated.


def sh(command, before=(), text="", check=True):
    done = subprocess.run([*before, "sh", "-ec", command], input=text, text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=3 * PATIENCE)
    assert done.returncode == 0 or not check, f"{command}:\n{done.stdout[-3000:]}"
    return done.stdout.strip()


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(1)
    return result


def block(section, language):
    """The text of a code block of docs/getting-started/deploy.md."""
    page = (PAYLOAD / "docs/getting-started/deploy.md").read_text()
    text = page.split(f"\n## {section}\n")[1].split("\n## ")[0]
    return re.search(rf"```{language}\n(.*?)```", text, re.S)[1]


class Host:
    def __init__(self, name):
        self.name, self.address, self.root = name, ADDRESSES[name], Path("/hosts", name)
        sh(f"""
            mkdir -p {self.root} {self.root}.upper {self.root}.work
            mount -t overlay -o lowerdir={PAYLOAD}/host,upperdir={self.root}.upper,\
workdir={self.root}.work overlay {self.root}
            ip netns add {name}
            ip link add {name} master internet up type veth peer name eth0 netns {name}
            ip -n {name} address add {self.address}/24 dev eth0
            ip -n {name} link set eth0 up
            echo {name} >{self.root}/etc/hostname
            echo nameserver {ORIGIN} >{self.root}/etc/resolv.conf
            cp {PAYLOAD}/debs/*.deb {self.root}/root""")
        self.boot()

    def boot(self):
        sh(f"systemd-run --collect --unit=host-{self.name} -p Delegate=yes -p Type=notify "
           f"-p KillMode=mixed -p TimeoutSec={PATIENCE} systemd-nspawn --boot --keep-unit "
           f"--register=no --notify-ready=yes --resolv-conf=off --console=passive "
           f"--capability=CAP_NET_ADMIN --directory={self.root} "
           f"--network-namespace-path=/run/netns/{self.name}")
        parent = sh(f"systemctl show --value -p MainPID host-{self.name}")
        [self.init] = Path(f"/proc/{parent}/task/{parent}/children").read_text().split()

    def reboot(self):
        sh(f"systemctl stop host-{self.name}")
        self.boot()

    def sh(self, command, **options):
        return sh(f"cd; {command}", ["nsenter", "-a", "-t", self.init, "env", "-i", "HOME=/root",
                                     "PATH=/usr/sbin:/usr/bin", "DEBIAN_FRONTEND=noninteractive"],
                  **options)

    def unit(self, name, setting):
        return self.sh(f"systemctl show --value -p {setting} {name}")


def write_zone(site_record):
    Path("/etc/unbound/example.zone").write_text(
        "$TTL 60\nexample.net. SOA ns.example.net. admin.example.net. 1 60 60 60 1\n"
        f"example.net. NS ns.example.net.\nns.example.net. A {ORIGIN}\n" + block("DNS", "zone")
        + site_record)


def change_site_record(record):
    write_zone(record)
    sh("kill $(cat /run/unbound.pid); while test -e /run/unbound.pid; do sleep 1; done; "
       "unbound -c /etc/unbound/test.conf")


def start_resolver():
    """It has the manual's records, and follows their delegation. The site is live at its origin."""
    write_zone(f"www.example.net. A {ORIGIN}\n")
    Path("/etc/unbound/test.conf").write_text(f"""
        server:
            interface: {ORIGIN}
            access-control: 0.0.0.0/0 allow
            module-config: iterator
            do-ip6: no
            username: root
            pidfile: /run/unbound.pid
            cache-max-negative-ttl: 1
        auth-zone:
            name: example.net
            zonefile: /etc/unbound/example.zone
            for-downstream: no""")
    sh(f"unbound -c /etc/unbound/test.conf; rm -f /etc/resolv.conf; "
       f"echo nameserver {ORIGIN} >/etc/resolv.conf")


def start_origin():
    Path("/etc/nginx/sites-enabled/default").write_text("server { listen 80; root /var/www; }")
    sh("head -c 50000 /dev/urandom >/var/www/a; systemctl start nginx")


def start_authority(hub):
    """Pebble stands in for Let's Encrypt, by variables that the guide does not need."""
    Path("/tmp/pebble.json").write_text("""{"pebble": {
        "listenAddress": ":14000", "managementListenAddress": ":15000", "httpPort": 80,
        "certificate": "/tmp/ca.crt", "privateKey": "/tmp/ca.key"}}""")
    sh(f"""
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=pebble \
            -addext subjectAltName=IP:{ORIGIN} -keyout /tmp/ca.key -out /tmp/ca.crt
        systemd-run -E PEBBLE_VA_NOSLEEP=1 pebble -config /tmp/pebble.json -dnsserver {ORIGIN}:53
        mkdir -p {hub.root}/etc/systemd/system/surrogate-controller.service.d
        install -m 644 /tmp/ca.crt {hub.root}/etc/pebble.crt""")
    (hub.root / "etc/systemd/system/surrogate-controller.service.d/pebble.conf").write_text(
        f"[Service]\nEnvironment=SURROGATE_CONTROLLER_ACME_DIRECTORY=https://{ORIGIN}:14000/dir\n"
        "Environment=SURROGATE_CONTROLLER_ACME_CA=/etc/pebble.crt\n")


def build_world():
    sh(f"ip link add internet up type bridge; ip address add {ORIGIN}/24 dev internet")
    hosts = {name: Host(name) for name in ADDRESSES}
    start_resolver()
    start_origin()
    start_authority(hosts["hub"])
    return hosts
