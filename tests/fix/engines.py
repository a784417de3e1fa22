"""Small engines with the habits of real ones. Each runs in a process of its own:

python engines.py HABIT SESSION.CFG
"""

import atexit
import itertools
import logging
import os
import signal
import sys
import threading

if sys.argv[1] == "closes_at_exit":  # registered before fixlimit is even imported
    atexit.register(lambda: print(send(), flush=True) or initiator.stop())
if sys.argv[1].startswith("gevent"):
    from gevent import monkey

    threads = sys.argv[1] == "gevent_patches_all"
    monkey.patch_all(thread=threads, queue=threads)

import quickfix as fix

import fixlimit
from fixlimit.testing import Recorder, new_order, wait_until

logging.basicConfig()
settings = fixlimit.load_settings(sys.argv[2])
[session] = settings.getSessions()
names = itertools.count()
initiator = None


def wrap(engine=None):
    global app
    app = fixlimit.OrderLimitApplication(engine or Recorder(), settings)


def start():
    global initiator
    initiator = fix.SocketInitiator(app, fix.MemoryStoreFactory(), settings)
    initiator.start()
    assert app.wait_ready(20)


def send():
    return fix.Session.sendToTarget(new_order(f"p{os.getpid()}n{next(names)}"), session)


def finish(*results):
    wait_until(lambda: not app.status(session).in_flight, 30)
    print(*results, flush=True)
    initiator.stop()


def trades_in_a_signal_handler():
    """It is interrupted wherever it is: in toApp, in `status`, in a wait, and in the log."""
    wrap()
    start()
    sent, handled = [], itertools.count(1)

    def close_out(*_):
        exit_ = new_order(f"x{next(names)}")
        sent.append(send() if next(names) % 2 else bool(app.send(exit_, session, priority=True)))
        app.status(session)
        if next(handled) < 2000:
            signal.setitimer(signal.ITIMER_REAL, 0.00005 + next(names) % 7 * 0.00005)
        else:
            done.append(True)

    done = []
    signal.signal(signal.SIGALRM, close_out)
    signal.setitimer(signal.ITIMER_REAL, 0.001)
    other = threading.Thread(target=lambda: [sent.append(send()) for _ in range(500)])
    other.start()
    while not done:
        sent.append(send())
        app.status(session)
        sent.append(bool(app.send(new_order(f"w{next(names)}"), session, timeout=0.0005)))
    other.join()
    finish(sum(sent))


def stops_in_a_signal_handler():
    wrap()
    start()

    def stop(*_):
        finish(send())
        os._exit(0)

    signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, 0.05)
    while True:
        app.status(session)


def waits_in_a_signal_handler():
    """The handler's order is behind the main thread's, which cannot run until it returns."""
    wrap()
    start()
    assert send()

    def close_out(*_):
        print(bool(app.send(new_order("exit"), session, timeout=None)), flush=True)
        os._exit(0)

    signal.signal(signal.SIGALRM, close_out)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    app.send(new_order("quote"), session, timeout=None)


def gevent_patches_all():
    wrap()
    os._exit(0)


def gevent_leaves_threads_alone():
    """It hedges from fromApp, with no lease, so that each hedge waits for the store."""

    class Engine(Recorder):
        def fromApp(self, message, session_id):
            if len(sent) < 100:
                sent.append(bool(app.send(new_order(f"h{len(sent)}"), session, priority=True)))

    sent = []
    wrap(Engine())
    start()
    assert app.send(new_order("first"), session, priority=True)
    wait_until(lambda: len(sent) == 100, 60)
    finish(sum(sent))


def blocks_on_the_main_thread():
    global initiator

    class Engine(Recorder):
        def onLogon(self, session_id):
            print(send(), flush=True)

        def fromApp(self, message, session_id):
            print(app.status(session).windows[0].count, flush=True)
            os._exit(0)

    wrap(Engine())
    initiator = fix.SocketInitiator(app, fix.MemoryStoreFactory(), settings)
    initiator.block()


def closes_at_exit():
    wrap()
    start()


def daemonises():
    wrap()
    if child := os.fork():
        sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    start()
    finish(sum(send() for _ in range(9)))


def forks_a_worker():
    wrap()
    start()
    if not (child := os.fork()):
        print(send(), app.send(new_order("w"), session).reason, app.status(session).ready)
        sys.stdout.flush()
        os._exit(0)
    os.waitpid(child, 0)
    finish(send())


def raises_in_from_app():
    class Engine(Recorder):
        def fromApp(self, message, session_id):
            raise KeyError("a bug")

    wrap(Engine())
    start()
    send()
    if sys.version_info >= (3, 13):
        threading.Event().wait(60)  # QuickFIX ends the process
    wait_until(lambda: not app.status(session).ready)
    print(app.send(new_order("b"), session).reason, flush=True)
    app.close()  # os._exit would lose the log records that are still queued
    os._exit(0)


globals()[sys.argv[1]]()
