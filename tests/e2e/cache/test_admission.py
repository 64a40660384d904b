"""What a full cache lets in."""

import pytest

from harness.origin import FRESH, content

MIB = 1 << 20


def fill_with_objects_asked_for_once(edge, origin, count):
    small = content(8000)
    origin.other_script = lambda request: request.reply(small, FRESH)
    with edge.connect() as client:
        for number in range(count):
            client.request(f"/small/{number}")
    assert edge.metric("evictions_total") > 0


# Of the sizes, the first fits the window of rp-adaptive and the second does not.
@pytest.mark.slow
@pytest.mark.parametrize("policy", ["rp-adaptive", "rp"])
def test_a_popular_large_object_is_stored_within_a_few_requests(start_edge, origin, policy):
    edge = start_edge("--capacity", "64M", "--policy", policy)
    fill_with_objects_asked_for_once(edge, origin, 8500)
    for size in 6 * MIB, 15 * MIB:
        origin.serve(f"/{size}", content(size))
        with edge.connect() as client:
            assert any(client.request(f"/{size}").is_hit for _ in range(7)), size
