"""The manual agrees with the programs, in both directions, and its links resolve."""

import re

import pytest

from harness.certificates import make_certificate
from harness.controller import Controller
from harness.process import ROOT, run, wait_until

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
CODE_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
OPTION = re.compile(r"--[a-z][a-z-]*")


def prose(page):
    return CODE_BLOCK.sub("", page.read_text())


def reference(name):
    return prose(DOCS / "reference" / name)


def section(text, heading):
    return text.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def rows(text, first_column):
    """The cells of each row, in the tables whose first column has that title."""
    found = []
    for table in re.findall(r"(?:^\|.*\n)+", text + "\n", re.MULTILINE):
        header, _, *body = [
            [cell.strip().replace("\\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
            for line in table.splitlines()]
        if header[0] == first_column:
            found += body
    assert found, f"no table has the column {first_column}"
    return found


def code_in(cell):
    return re.findall(r"`([^`]+)`", cell)


def by_name(table):
    """{the code in a row's first cell: its other cells}"""
    named = {code_in(row[0])[0]: row[1:] for row in table}
    assert len(named) == len(table), "a name has two rows"
    return named


def help_of(program, *verb):
    done = run(program, *verb, "--help")
    assert done.returncode == 0, done.stderr
    return done.stdout


def flags_in(help_text):
    """{flag with its argument: the default in brackets, or None}"""
    lines = re.findall(r"^  (--[a-z-]+(?: \S+)?) +(.*)", help_text, re.MULTILINE)
    return {flag: (re.findall(r"\[([^]]*)\]$", text) or [None])[0] for flag, text in lines}


def states_default(cell, default):
    """One value must be the whole cell. Of a phrase, the values and flags must be in the cell."""
    says_no_default = cell in ("none", "off", "required")
    if default is None:
        return says_no_default
    if " " not in default:
        return cell == f"`{default}`"
    values = [word for word in re.split(r"[ ,;]+", default) if re.search(r"\d|/|--", word)]
    return not says_no_default and set(values) <= set(code_in(cell))


@pytest.mark.parametrize("program, page", [("surrogated", "surrogated.md"),
                                           ("surrogate-controller", "controller.md")])
def test_flags_and_their_defaults(program, page):
    real = flags_in(help_of(program))
    documented = by_name(rows(reference(page), "Flag"))
    assert set(documented) == set(real)
    assert [(flag, documented[flag][0], default) for flag, default in real.items()
            if not states_default(documented[flag][0], default)] == []


def verbs():
    """Each verb's usage, such as "sites put NAME"."""
    listing = help_of("surrogatectl").split("Verbs:\n")[1].split("\n\n")[0]
    return [re.split(r"  +", line.strip())[0] for line in listing.splitlines()]


def test_verbs_and_global_options():
    page = reference("surrogatectl.md")
    assert set(by_name(rows(page, "Verb"))) == set(verbs())
    assert set(by_name(rows(page, "Option"))) == set(flags_in(help_of("surrogatectl")))


def test_the_options_of_each_verb():
    """`--help` shows a verb together with those that begin with the same word."""
    documented = {}
    for usage, (options, _) in by_name(rows(reference("surrogatectl.md"), "Verb")).items():
        documented.setdefault(usage.split()[0], set()).update(OPTION.findall(options))
    for verb in "accounts", "statements":
        documented[verb] |= documented["utility"]

    offline = reference("plan-and-simulate.md")
    generators = reference("generate-and-replay.md").split("\n## replay\n")
    for verb, text in {"plan": section(offline, "plan"), "simulate": section(offline, "simulate"),
                       "generate": generators[0], "replay": generators[1]}.items():
        # These pages give a few options in sentences, so their prose counts too.
        sentences = [line for line in text.splitlines() if not line.startswith("|")]
        names = [row[0] for row in rows(text, "Option")]
        documented[verb] = set(OPTION.findall(" ".join(sentences + names)))

    assert documented == {
        verb: set(re.findall(r"^  (--[a-z-]+)", help_of("surrogatectl", verb), re.MULTILINE))
        for verb in {usage.split()[0] for usage in verbs()}}


@pytest.fixture
def openapi(processes):
    return Controller(processes).get("/openapi.json")


def test_endpoints_and_their_roles(openapi):
    real = {f"{method.upper()} " + re.sub(r"{(\w+)}", lambda name: name[1].upper(), path):
            set(operation["x-roles"])
            for path, operations in openapi["paths"].items()
            for method, operation in operations.items()}
    documented = {}
    for heading, prefix in ("Endpoints", "/api/v1"), ("Endpoints outside /api/v1", ""):
        table = rows(section(reference("api.md"), heading), "Endpoint")
        for endpoint, (roles, _) in by_name(table).items():
            documented[endpoint.replace(" ", f" {prefix}")] = set(roles.split(", "))
    assert documented == real


def test_site_keys_and_where_they_may_stand(openapi):
    body = openapi["paths"]["/api/v1/sites/{name}"]["put"]["requestBody"]
    site = body["content"]["application/json"]["schema"]
    rule = site["properties"]["paths"]["items"]
    page = reference("site-keys.md")
    documented = by_name(rows(page, "Key"))
    assert set(documented) == {*site["properties"], *rule["properties"]}
    assert {"prefix", *by_name(rows(section(page, "Rule keys"), "Key"))} == set(rule["properties"])
    pool = site["properties"]["pools"]["additionalProperties"]
    assert set(by_name(rows(section(page, "Pool keys"), "Key"))) == set(pool["properties"])
    condition = site["properties"]["rules"]["items"]["properties"]["if"]
    assert set(by_name(rows(page, "Condition"))) == set(condition["properties"])
    assert {key for key, (default, *_) in documented.items()
            if default.startswith("required")} == {*site["required"], *rule["required"]}


def check_settings(text, folder):
    (folder / "surrogated.conf").write_text(text)
    done = run("surrogated", "--config", folder / "surrogated.conf", "--check")
    assert done.returncode == 0, f"{done.stderr}\n{text}"


def test_the_example_of_each_site_key_is_valid(tmp_path):
    table = rows(reference("site-keys.md").split("\n## Structural keys\n")[0], "Key")
    examples = {key: code_in(example)[0] for key, (_, example, _) in by_name(table).items()}
    for key in examples:
        lines = [f"{one} = {examples[one]}\n" for one in {"hosts", "origins", key}]
        pool = f"[site shop pool {examples['pool']}]\norigins = {examples['origins']}\n"
        check_settings("[site shop]\n" + "".join(lines) + pool, tmp_path)


def test_the_sample_configurations_with_sites_are_valid(tmp_path):
    samples = [text for page in PAGES for language, text in CODE_BLOCK.findall(page.read_text())
               if language == "ini" and "[site " in text]
    assert samples
    for text in samples:
        check_settings(text, tmp_path)


def metrics_in(text):
    """{name: (type, labels)}. The labels are None while the metric has no sample."""
    found = {}
    for name, kind in re.findall(r"^# TYPE (\S+) (\S+)", text, re.MULTILINE):
        sample = re.search(rf"^{name}(?:_count)?({{.*}})? ", text, re.MULTILINE)
        found[name] = kind, sample and set(re.findall(r'(\w+)="[^"]*"', sample[1] or ""))
    return found


def test_metrics_with_their_types_and_labels(fleet, origin, start_edge, tmp_path):
    """Some appear only in a fleet with traffic, a placement and a certificate, and some alone."""
    origin.serve("/a", b"a", {"Cache-Control": "max-age=600"})
    edge = fleet.add("edge")
    fleet.settle()
    fleet.controller.put_certificate("shop", make_certificate(tmp_path / "shop"))
    edge.get("/a")
    fleet.list_objects({"/a": 1})
    fleet.place()
    wait_until(lambda: fleet.rows()["edge"]["requests"], "the request to be reported")
    real = metrics_in(start_edge(name="alone").ask_admin("/metrics").body.decode())
    real |= metrics_in(edge.ask_admin("/metrics").body.decode())
    real |= metrics_in(fleet.controller.request("GET", "/metrics").body.decode())

    documented = {name: (kind, set(code_in(labels))) for name, (kind, labels, _)
                  in by_name(rows(reference("metrics.md"), "Metric")).items()}
    assert set(documented) == set(real)
    assert documented == {name: (kind, documented[name][1] if labels is None else labels)
                          for name, (kind, labels) in real.items()}


def anchors(page):
    """As GitHub makes them: a heading that is repeated gets a number."""
    found = []
    for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        found.append(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-"))
    return {name + (f"-{n}" if n else "") for name in found for n in range(found.count(name))}


def links(page):
    """Yields each relative link, the file that it names, and its anchor."""
    for link in re.findall(r"\]\(([^)]*)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if not re.match(r"[a-z]+:", link):
            path, _, anchor = link.partition("#")
            yield link, (page.parent / path).resolve() if path else page, anchor


def test_every_link_resolves():
    assert [f"{page.relative_to(ROOT)}: {link}" for page in PAGES
            for link, target, anchor in links(page)
            if not target.exists() or anchor and anchor not in anchors(target)] == []


def test_the_index_lists_every_page():
    listed = {target for _, target, _ in links(DOCS / "README.md")}
    assert [page for page in PAGES if page.name != "README.md" and page not in listed] == []


def test_every_source_path_in_the_manual_exists():
    named = {path for page in PAGES for path in re.findall(
        r"`((?:common|controller|surrogated|tests|deploy)/[\w./*-]*)`", page.read_text())}
    assert len(named) > 50
    assert [path for path in sorted(named) if not list(ROOT.glob(path.rstrip("/")))] == []
