"""What a site's rules add to the cost of a hit."""

from .contest import WORKLOADS, Entrant
from .load import HOST
from .scale import compare
from .servers import Surrogated


def rules_that_miss(start):
    """As many are looked at and few apply, on a real site too. Five are expressions."""
    expressions = [r"\.(php|aspx?|cgi)$", r"/\.(git|env|svn)(/|$)", r"^/v(\d+)/(.*)",
                   r"^/(\w\w)/products/(\d+)$", r"^/.*/(feed|amp)/?$"]
    yield from (f"if.path_regex = {source}\n{action}" for source, action in zip(
        expressions, ["deny = 404", "deny = 404", "rewrite = /api/{2}", "rewrite = /p/{2}",
                      "bypass = yes"]))
    for i in range(24):
        yield f"if.path = /section-{i}/*\nredirect = /moved/{i}{{target}}"
    for i in range(5):
        yield f"if.path = {start}{i}/old/*\ndefault_ttl = 1m"
        yield f"if.path = *.type{i}\nforce_ttl = 1h"
    for i in range(2):
        yield f"if.host = old{i}.{HOST}\nredirect = https://{HOST}{{target}}"
        yield f"if.header.User-Agent = *crawler{i}*\ndeny = 403"
        yield f"if.cookie.session{i} = *\nbypass = yes"
        yield f"if.query.preview{i} = *\nbypass = yes"
    yield f"if.client = {' '.join(f'10.{i}.0.0/16' for i in range(256))}\ndeny = 403"
    yield "if.method = POST PUT\nmax_upload = 1M"


class Ruled(Surrogated):
    def __init__(self, site, rules):
        super().__init__(site)
        sections = "".join(f"[site shop rule r{i}]\n{keys}\n" for i, keys in enumerate(rules))
        (self.folder / "conf").write_text(
            f"[site shop]\nhosts = {HOST}\norigins = {site.url}\n{sections}")
        self.flags = ["--config", self.folder / "conf"]


def fifty_rules(start):
    rules = [*rules_that_miss(start), "if.path = /*\nrate_limit = 1000000/1s"]
    assert len(rules) == 50
    return rules


def rules(site, options):
    workload = WORKLOADS["hit"]
    site.make_files(workload.objects.size, workload.objects.file_count)
    with Ruled(site, fifty_rules(workload.objects.prefix)) as ruled, Ruled(site, []) as plain:
        compare("A hit through 50 rules with a rate limit, or through none",
                Entrant(ruled, workload), Entrant(plain, workload), options, "1.15")


CHECKS = {"rules": rules}
