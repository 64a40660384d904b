"""The fleet's state and the changes to it, as docs/internals/protocol.md describes them."""

import contextlib
import hashlib
import json

LISTS = {"sites": "name", "roster": "name", "certificates": "site"}


def apply_changes(state, reply):
    """The whole state to which a reply with changes leads."""
    assert reply["since"] == state["version"]
    changes = reply["changes"]
    result = {**state, **changes["values"], "version": reply["version"],
              "purge_number": reply["purge_number"]}
    for section, key in LISTS.items():
        items = [item for item in state[section] if item[key] not in changes[section]]
        for entry in filter(None, changes[section].values()):
            items += entry if section == "certificates" else [entry]
        result[section] = sorted(items, key=lambda item, key=key: item[key])
    return {key: value for key, value in result.items() if value is not None}


def replay(journal):
    first, *lines = journal.split("\n")
    state = json.loads(first)["content"]
    with contextlib.suppress(json.JSONDecodeError):  # The last line may be under way.
        for line in lines:
            state = apply_changes(state, json.loads(line))
    return state


def apply_patch(text, patch):
    return b"".join(part.encode() if isinstance(part, str) else text[part[0]:][:part[1]]
                    for part in patch)


def digest(text):
    return hashlib.sha256(text).hexdigest()[:32]


def many_sites(count, origin="http://127.0.0.1:9", **keys):
    """For POST /apply."""
    return {"sites": [{"name": f"site-{number:03}", "hosts": [f"site-{number:03}.test"],
                       "origins": [origin], **keys} for number in range(count)]}
