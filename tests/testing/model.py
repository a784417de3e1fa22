"""The exchange model with one session, without sockets, as the simulation drives it."""

import random

from attrs import evolve
from helpers import MIDNIGHT, text

from fixlimit.protocol.text import pairs
from fixlimit.testing import Behaviour
from fixlimit.testing.book import Peer
from fixlimit.testing.venue import Venue

LIST = "25014=L|1385=2|73=3|11=w|55=X|38=2|11=p|55=X|11=q|55=X"


class Model:
    def __init__(self, strict=False, **behaviour):
        self.now, self.texts = MIDNIGHT, []
        """`texts` holds the messages that the last request or fill drew."""
        behaviour = Behaviour(**behaviour)
        self.venue = Venue(behaviour, random.Random(0), lambda: self.now, None, strict=strict)
        self.peer = Peer("A", lambda kind, body: self.texts.append(f"\x0135={kind}\x01{body}"))
        self.venue.peers.append(self.peer)

    def configure(self, **changes):
        self.venue.behaviour = evolve(self.venue.behaviour, **changes)

    def request(self, kind, fields):
        return self._replies(lambda: self.venue.handle(self.peer, text(kind, fields)))

    def fill(self, name, quantity=None):
        return self._replies(lambda: self.venue.fill(self.venue.find(name), quantity, maker=True))

    def _replies(self, action):
        self.texts = []
        action()
        return [dict(pairs(each)) for each in self.texts]


def states(reports):
    return [each["11"] + each["150"] + each["39"] for each in reports if each["35"] == "8"]
