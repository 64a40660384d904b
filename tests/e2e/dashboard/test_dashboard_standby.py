"""The dashboard of a controller that stands by."""

from harness.cluster import Cluster
from harness.postgres import shared_server


def test_signing_in_at_a_standby_names_the_active_controller(browser, processes, origin):
    with Cluster(processes, origin, [shared_server().create_database()] * 2) as cluster:
        active, standby = cluster.controllers
        browser.driver.get(f"{standby.url}/#/?token={active.admin_token}")
        browser.see(f"the active one is https://127.0.0.1:{active.port}")
