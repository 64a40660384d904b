"""How the editor joins two people's changes, and reads what is typed."""

import random

from harness.dashboard import call_module

MERGE = """
    return given[0].map(three => {
        const conflicts = [];
        const site = module.merge(...three, {
            settle: (path, mine) => conflicts.push(path) && mine, newSecrets: ['signing_keys']});
        return [site, conflicts];
    })"""


def rules(names, **denials):
    return {"rules": [{"name": name, "deny": denials.get(name, 403)} for name in names]}


def drafted(name, deny, was=None):
    return {"rules": [{"name": name, "deny": deny, "was": was or name}]}


def test_changes_are_joined_and_only_those_to_one_thing_conflict(page):
    pool = {"origins": ["http://a.test"]}
    unnamed = {"if": {"path": ["/a"]}, "deny": 403}
    hidden = {"signing_keys": ["(hidden)"]}
    cases = [  # base, mine, theirs, joined, conflicts
        (rules("abc"), rules("cab"), rules("abxc"), rules("cabx"), []),
        (rules("ab"), rules("xab"), rules("aby", a=404), rules("xaby", a=404), []),
        ({}, rules("a"), rules("b"), rules("ab"), []),
        (rules("a"), {}, rules("ab"), rules("b"), []),
        (rules("ab"), rules("b"), rules("ab", a=404), rules("b"), ["rules[a]"]),
        (rules("ab"), rules("ab", a=410), rules("ab", a=404), rules("ab", a=410),
         ["rules[a].deny"]),
        (rules("abc"), rules("bac"), rules("acb"), rules("bac"), ["the order of rules"]),
        ({"rules": [unnamed]}, {"rules": [{**unnamed, "deny": 404}]},
         {"rules": [{"bypass": True, **unnamed}]},
         {"rules": [{**unnamed, "deny": 404, "bypass": True}]}, []),
        ({}, {"pools": {"a": pool}}, {"pools": {"b": pool}}, {"pools": {"a": pool, "b": pool}}, []),
        ({"hosts": ["a", "b"]}, {"hosts": ["b", "c"]}, {"hosts": ["a", "b", "d"]},
         {"hosts": ["b", "d", "c"]}, []),
        ({"origins": ["a"]}, {"origins": ["b"]}, {"origins": ["c"]}, {"origins": ["b"]},
         ["origins"]),
        ({"basic_auth": ["a:1", "b:2"]}, {"basic_auth": ["a:1"]}, {"basic_auth": ["b:2"]},
         {"basic_auth": ["a:1"]}, ["basic_auth"]),
        (hidden, {"signing_keys": ["mine"]}, hidden, {"signing_keys": ["mine"]}, ["signing_keys"]),
        (hidden, {**hidden, "push": False}, hidden, {**hidden, "push": False}, []),
        (drafted("a", 403), drafted("b", 403, "a"), drafted("a", 404), drafted("b", 404, "a"), []),
        (drafted("a", 403), drafted("a", 404), drafted("b", 403), drafted("b", 404), []),
    ]
    assert call_module(page, "site/merge.js", MERGE, [case[:3] for case in cases]) == [
        list(case[3:]) for case in cases]


def test_no_rule_is_lost_doubled_or_brought_back_in_seeded_edits(page):
    def change(dice, new):
        names = [name for name in "abcdef" if dice.random() < 0.8]
        if dice.random() < 0.3:
            dice.shuffle(names)
        for name in new[:dice.randrange(3)]:
            names.insert(dice.randrange(len(names) + 1), name)
        return names

    dice = random.Random(1)
    edits = [(change(dice, "mn"), change(dice, "tu")) for _ in range(300)]
    results = call_module(page, "site/merge.js", MERGE,
                          [[rules("abcdef"), rules(mine), rules(theirs)] for mine, theirs in edits])
    for (mine, theirs), (joined, conflicts) in zip(edits, results):
        assert sorted(rule["name"] for rule in joined["rules"]) == sorted(
            name for name in {*mine, *theirs} if name > "f" or name in mine and name in theirs)
        assert conflicts in ([], ["the order of rules"])


def test_what_people_type_is_read_as_they_mean_it(page):
    def read(parser, *texts):
        return call_module(page, "core/typed.js", """
            return given[1].map(text => {
                try { return module[given[0]](text); } catch (_) { return null; }
            })""", parser, texts)

    assert read("paths", "/a, /b;\r\n/c,", "/w_1,h_2/x.png", "https://a.test/x /y", "/my file") == [
        ["/a", "/b", "/c"], ["/w_1,h_2/x.png"], ["https://a.test/x", "/y"], None]
    assert read("hosts", "a.test b.test.", "a.test,*.b.test;\n*", "localhost", "a .test",
                "my shop.test", "HTTPS://a.test/") == [
        ["a.test", "b.test."], ["a.test", "*.b.test", "*"], ["localhost"], None, None, ["a.test"]]
    assert read("patterns", "/a/*, /b/* *.css;/c,\n/my file, 2.pdf") == [
        ["/a/*", "/b/*", "*.css", "/c", "/my file, 2.pdf"]]
    assert read("escapedPath", "/café 1%20") == ["/caf%C3%A9%201%20"]
    assert read("time", "10 Min", "1 hour", "2 days", "500 ms", "30", "1 month") == [
        "10m", "1h", "2d", "500ms", "30s", "1 month"]

    dice = random.Random(1)
    noise = ["".join(dice.choices(" ,;\n\t/a.*é", k=dice.randrange(12))) for _ in range(1000)]
    for text, items in zip(noise, read("paths", *noise)):
        if items is not None:
            assert all(item[0] == "/" and item.split() == [item] for item in items)
            assert [one for one in "".join(items) if one not in ",;"] == [
                one for one in text if one not in " ,;\n\t"]
