"""An initiator is destroyed before the factories that its destructor uses.

The wrong order is a segmentation fault, so each test runs in a process of its own.
"""

import subprocess
import sys

import pytest
import quickfix as fix
from helpers import free_port

from fixlimit.testing import Recorder, running, settings_from, wait_until

# The initiator is never started. Its sessions exist from its construction to its destruction.
PRELUDE = """
import gc, sys, weakref
import quickfix as fix
import fixlimit

class Engine(fix.Application):
    def ignore(self, *arguments): pass
    onCreate = onLogon = onLogout = toAdmin = fromAdmin = toApp = fromApp = ignore

settings = fixlimit.load_settings("session.cfg")
[session_id] = settings.getSessions()
engine = Engine()
app = fixlimit.OrderLimitApplication(engine, settings)

def make(application=app):
    kind = getattr(fix, sys.argv[1])
    return kind(application, fix.MemoryStoreFactory(), settings, fix.FileLogFactory("logs"))
"""

initiators = pytest.mark.parametrize("kind", ["SocketInitiator", "ThreadedSocketInitiator"])


@pytest.fixture
def run(fixlimit_exchange, tmp_path):
    def run(code, kind="SocketInitiator", log="", **keys):
        (tmp_path / "session.cfg").write_text(fixlimit_exchange.cfg(**keys))
        line = [sys.executable, "-X", "faulthandler", "-c", PRELUDE + code, kind]
        result = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert (result.returncode, result.stderr) == (0, log)
        return result.stdout.split()

    return run


@initiators
def test_a_dropped_initiator_frees_its_session_and_its_factory(run, kind):
    code = """
initiator = make()
factory = weakref.ref(initiator.storeFactory)
print(fix.Session.doesSessionExist(session_id))
del initiator
print(fix.Session.doesSessionExist(session_id), factory())
"""
    assert run(code, kind) == ["True", "False", "None"]


@initiators
def test_an_initiator_can_live_until_the_interpreter_exits(run, kind):
    assert run("initiator = make(); print(initiator.isStopped())", kind) == ["True"]


def test_an_initiator_can_be_destroyed_after_python_has_cleared_our_modules(run):
    """At exit, Python sets the globals of the modules that are still referenced to None."""
    code = "sys.modules_kept, sys.initiator = [*sys.modules.values()], make(Engine())"
    assert run(code) == []


@initiators
def test_an_application_can_hold_its_own_initiator(run, kind):
    """That is a reference cycle, which the garbage collector clears in an order of its own."""
    code = """
holder = Engine()
holder.initiator = make(holder)
del holder
gc.collect()
print(fix.Session.doesSessionExist(session_id))
"""
    assert run(code, kind) == ["False"]


def test_an_acceptor_in_the_same_process_is_destroyed_in_order_too(run):
    code = "make(); print(fix.Session.doesSessionExist(session_id))"
    keys = {"ConnectionType": "acceptor", "SocketAcceptPort": 1}
    log = "ConnectionType in session FIX.4.4:CLIENT->SPOT must be initiator\n"
    assert run(code, "SocketAcceptor", log, **keys) == ["False"]


def test_an_initiator_that_quickfix_refused_to_make_is_dropped_quietly(run):
    code = """
try:
    fix.SocketInitiator(app, fix.MemoryStoreFactory(), fix.SessionSettings())
except fix.ConfigError:
    print("refused")
"""
    assert run(code) == ["refused"]


@pytest.mark.parametrize("thread", ["sender", "dispatcher"])
@pytest.mark.fixlimit_exchange(strict=False)
def test_an_initiator_is_not_destroyed_while_one_of_our_threads_is_sending(run, thread):
    """QuickFIX would free the session under that thread."""
    code = f"""
import threading, time
from fixlimit.fix.build import build

def to_app(*_):
    entered.set()
    time.sleep(0.5)
    print(fix.Session.doesSessionExist(session_id))

def send():
    fix.Session.sendToTarget(build("V", {{}}), session_id)

entered, engine.toApp, initiator = threading.Event(), to_app, make()
runtime = app._OrderLimitApplication__runtime
[session] = runtime.sessions.values()
fix.Session.lookupSession(session_id).setResetOnLogon(False)  # or toApp needs a connection
(session.sends.add if "{thread}" == "sender" else runtime.engine.call_user)("send", send)
entered.wait(10)
del initiator
app.close()
"""
    assert run(code) == ["True"]


@pytest.mark.fixlimit_exchange(strict=False)
def test_running_lets_no_session_log_on_while_it_waits_for_another_s_logout(fixlimit_exchange):
    """QuickFIX's `stop` would then wait 15 s for that session, and leave it with no Logout."""

    class Engine(Recorder):
        def onLogout(self, session_id):
            if session_id.toString() in self.online:
                enabled.extend(fix.Session.lookupSession(each).isEnabled() for each in sessions)

    engine, enabled = Engine(), []
    cfg = f"{fixlimit_exchange.cfg('UP', 'DOWN')}\nSocketConnectPort={free_port()}\n"
    with running(engine, settings_from(cfg)) as sessions:
        wait_until(lambda: engine.online)
    assert enabled[:2] == [False, False]
