"""Engines that stop, fork, pause or fail while orders wait. Each runs in a process of its own:

python contract_engines.py HABIT SESSION.CFG
"""

import asyncio
import faulthandler
import itertools
import os
import subprocess
import sys

import quickfix as fix
from contract import Engine, in_thread, mass_cancel, requote

import fixlimit
from fixlimit.testing import amend, cancel, new_order, wait_until

faulthandler.dump_traceback_later(30, exit=True)
settings = fixlimit.load_settings(sys.argv[2])
[session] = settings.getSessions()
names = itertools.count()
user, factory = Engine(), fix.NullStoreFactory()
app = fixlimit.OrderLimitApplication(user, settings)
initiator = fix.SocketInitiator(app, factory, settings)
initiator.start()
assert app.wait_ready(20)
CALLS = (
    lambda message, timeout: app.submit(message, session, timeout).result(10),
    lambda message, timeout: app.send(message, session, timeout),
    lambda message, timeout: asyncio.run(app.send_async(message, session, timeout)),
)


def fill_up(seconds):
    """Return when there will be no room for that long."""
    wait_until(lambda: (app.send(new_order(f"f{next(names)}"), session).retry_after or 0) > seconds)


def fail(error):
    raise error


def stops():
    assert app.send(new_order("A"), session, 10)
    futures = app.submit(new_order("new"), session), app.submit(requote("A", "B"), session)
    initiator.stop()
    decisions = [future.result(10) for future in futures]
    print(*(each.reason for each in decisions), decisions[1].old_order_cancelled)


def forks():
    assert app.send(new_order("A"), session, 10)
    waiting = app.submit(requote("A", "B"), session, key="bid")
    if not (child := os.fork()):
        for call in CALLS:
            for message in (requote("A", "C"), cancel("A"), mass_cancel(), amend("A", "D", 1)):
                print(call(message, 0.05).reason, flush=True)
        print(app.claim("E", session, 0.05).reason, flush=True)
        app.close()  # the replace that waits is the parent's, and so is its cancel
        os._exit(0)
    os.waitpid(child, 0)
    assert app.send(cancel("A"), session)
    print(waiting.result(10).reason)


def is_paused():
    """It is stopped until its orders' time is up and there is room for them."""
    fill_up(1.3)
    futures = [in_thread(lambda: app.send(new_order("stale1"), session, 0.3))]
    futures.append(app.submit(new_order("stale2"), session, 0.3))
    wait_until(lambda: app.claim("probe", session).retry_after > 4 or futures[1].done())
    with subprocess.Popen(["sh", "-c", "kill -STOP $PPID; sleep 2.2; kill -CONT $PPID"]):
        pass
    print(*(future.result(10).reason for future in futures))


def raises_in_to_app():
    user.hooks.update(bad=lambda: fail(ValueError()), bad_exit=lambda: fail(SystemExit()))
    fill_up(0.5)
    futures = [app.submit(new_order(name), session) for name in ("bad", "bad_exit", "good")]
    for future in futures:
        error = future.exception(10)
        print(error and type(error).__name__)
    for call in CALLS:
        try:
            call(new_order("bad"), 10)
        except ValueError:
            print("ValueError")
    print(in_thread(lambda: fix.Session.sendToTarget(cancel("good"), session)).result(10))
    print(app.status(session).ready)


def raises_for_an_owed_cancel():
    user.hooks.update(xK=lambda: fail(ValueError()))
    assert app.send(new_order("A"), session, 10)
    futures = [app.submit(requote(old, f"{old}2"), session, 0.05) for old in "KA"]
    print(*(future.result(10).reason for future in futures))
    wait_until(lambda: "xA" in user.events)


globals()[sys.argv[1]]()
initiator.stop()
app.close()
