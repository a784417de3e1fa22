"""A Limiter beside a QuickFIX engine."""

import json

from helpers import command
from prometheus_client import CollectorRegistry

from fixlimit import Limiter
from fixlimit.prometheus import OrderLimitCollector
from fixlimit.testing import Recorder, new_order, wait_until


def test_a_rest_process_shares_the_engine_s_count(harness, store, tmp_path):
    harness = harness(OrderLimitStore=store)
    (tmp_path / "a.cfg").write_text(harness.exchange.cfg(OrderLimitStore=store))
    with Limiter.from_cfg(tmp_path / "a.cfg") as limiter:
        if store == "memory":
            assert not limiter.claim("rest")
            return
        assert limiter.claim("rest", timeout=10) and limiter.claim("unreported")
        harness.exchange.place_outside(cl_ord_id="rest")
        wait_until(lambda: harness.status().in_flight == 1)
        [report] = json.loads(command("status", tmp_path / "a.cfg", "--json").stdout)["accounts"]
        assert (report["store"]["processes"], report["windows"][0]["count"]) == (2, 2)
        registry = CollectorRegistry()
        registry.register(OrderLimitCollector(limiter))
        labels = {"account": "default", "window": "1h"}
        assert registry.get_sample_value("fixlimit_remaining", labels) == 3
        assert sum(harness.send() for _ in range(9)) == 3


def test_the_application_releases_an_unsent_claim_and_no_other(harness, store):
    harness = harness(OrderLimitStore=store)
    app, session = harness.app, harness.session
    assert app.claim(["sent", "reported", "unsent"], session)
    harness.exchange.place_outside(cl_ord_id="reported")
    wait_until(lambda: harness.status().in_flight == 2)
    with harness.exchange.paused():
        assert app.send(new_order("sent"), session) and app.send(new_order("plain"), session)
        names = ["sent", "plain", "reported", "unknown", "unsent", "unsent"]
        assert [app.release(name, session) for name in names] == [False] * 4 + [True, False]
    assert (harness.fill_up(), harness.exchange.stats.limit_rejects) == (2, 0)


def test_an_engine_written_before_release_existed_still_reaches_its_own(harness):
    class Engine(Recorder):
        def release(self):
            return "the engine's"

    assert harness(user=Engine()).app.release() == "the engine's"
