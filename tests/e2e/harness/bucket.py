"""Makes an origin a private bucket, which checks AWS Signature Version 4 for itself."""

import hashlib
import hmac
import re
from urllib.parse import quote, unquote_to_bytes

CREDENTIALS = {"region": "eu-1", "access_key": "AKID", "secret_key": "se/cr+et"}
AUTHORIZATION = re.compile(
    r"AWS4-HMAC-SHA256 Credential=AKID/(\d{8}/eu-1/s3/aws4_request), ?"
    r"SignedHeaders=([a-z0-9;-]+), ?Signature=([0-9a-f]{64})")
XML = {"Content-Type": "application/xml"}


def normal_path(target):
    """As S3 reads it, where a plus sign is a space."""
    return quote(unquote_to_bytes(target.partition("?")[0].replace("+", " ")))


def is_signed(method, target, headers):
    found = AUTHORIZATION.fullmatch(",".join(headers.get_all("Authorization", [])))
    if not found:
        return False
    scope, names, signature = found.groups()
    needed = {"host", *(name.lower() for name in headers if name.lower().startswith("x-amz-"))}
    lines = [f"{name}:{','.join(' '.join(value.split()) for value in headers.get_all(name, []))}"
             for name in sorted(names.split(";"))]
    canonical = "\n".join([method, normal_path(target), target.partition("?")[2], *lines, "", names,
                           headers["X-Amz-Content-Sha256"]])
    text = "\n".join(["AWS4-HMAC-SHA256", headers["X-Amz-Date"], scope,
                      hashlib.sha256(canonical.encode()).hexdigest()])
    key = f"AWS4{CREDENTIALS['secret_key']}".encode()
    for part in *scope.split("/"), text:
        key = hmac.digest(key, part.encode(), "sha256")
    return key.hex() == signature and needed <= set(names.split(";"))


class Guarded:
    """Stands for an origin's scripts. A script is found by the key, however that is spelt."""

    def __init__(self):
        self.by_path = {}

    def __setitem__(self, path, script):
        self.by_path[quote(path)] = script

    def get(self, target, other_script):
        def answer(request):
            if is_signed(request.command, target, request.headers):
                self.by_path.get(normal_path(target), other_script)(request)
            else:
                request.reply(b"<Error><Code>SignatureDoesNotMatch</Code><AWSAccessKeyId>AKID"
                              b"</AWSAccessKeyId></Error>", XML, 403)

        return answer


def make_private(origin):
    origin.scripts = Guarded()
    return origin
