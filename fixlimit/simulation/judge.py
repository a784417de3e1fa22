"""Holding a run against the exchange model's own count."""

from typing import TYPE_CHECKING

from fixlimit.core.processes import GONE_SECONDS
from fixlimit.core.trust import TrustLevel
from fixlimit.simulation.hosts import Host
from fixlimit.simulation.plan import TICK_SECONDS, TIMEOUT_SECONDS
from fixlimit.stores.base import STORE_TIMEOUT_SECONDS, PendingRequest

if TYPE_CHECKING:
    from fixlimit.simulation.world import World


class Judge:
    def __init__(self, world: "World") -> None:
        self._world = world
        self._room_at = 0.0
        self._unanswered_since: float | None = None
        self._may_have_guessed = False
        self._calm: tuple[float, dict[int, int]] = (0.0, {})
        """When the faults had ended, and what truly remained then."""

    def query_left(self) -> None:
        if self._unanswered_since is None:
            self._unanswered_since = self._world.hosts[0].monotonic()

    def query_answered(self) -> None:
        self._note_silence()
        self._unanswered_since = None

    def _note_silence(self) -> None:
        """The one guess allowed is that credits are prompt, once nobody gets an answer."""
        world, since = self._world, self._unanswered_since
        # Among processes a query is decided on, and so awaited, a little before it leaves.
        early = 0.01 + world.plan.shared * (TICK_SECONDS + STORE_TIMEOUT_SECONDS)
        if since is not None and world.hosts[0].monotonic() >= since + TIMEOUT_SECONDS - early:
            self._may_have_guessed |= world.plan.behaviour.credit_delay[1] > 1

    def order_handled(self) -> None:
        world = self._world
        if world.venue.stats.limit_rejects and not world.plan.hostile:
            self._note_silence()
            if not self._may_have_guessed:
                world.fail("an order drew -1015")

    def order_left(self, host: Host) -> None:
        self.note_room()
        if self._world.plan.hostile and self._room_at < host.rejected_at:
            self._world.fail("an order left after a -1015, and there has been no room since")

    def petition_ended(self, pending: PendingRequest) -> None:
        """While all is well, contention and others' leases are no reason to refuse an order."""
        plan = self._world.plan
        if pending.store_result is None and not plan.faults and plan.store_latency < 0.01:
            self._world.fail("an order had no verdict in time")

    def judge_leases(self, host: Host) -> None:
        world, agreed = self._world, host.account.state.store.agreed
        if 10 * agreed.processes.leased >= min(world.venue.behaviour.limits.values()) and (
            not world.plan.hostile
        ):
            world.fail("leases took a tenth of a window")

    def note_room(self) -> None:
        if self._world.plan.hostile and min(self._true_remaining().values()) > 0:
            self._room_at = self._world.timeline.now

    def _true_remaining(self) -> dict[int, int]:
        limits = self._world.venue.behaviour.limits
        return {
            span: max(0, limits[span] - count) for span, count in self._world.venue.counts().items()
        }

    def remaining(self, host: Host) -> dict[int, int]:
        return {
            each.seconds: each.remaining for each in host.account.status(host.monotonic()).windows
        }

    def count_if_outdated(self, host: Host, written_at: float) -> int | None:
        """The shortest window's count, if it is sure and began after an answer was written."""
        ledger = host.account.state.store.ledger
        if self._world.plan.shared or ledger.trust.level is not TrustLevel.CONFIRMED:
            return None
        window = host.account.status(host.monotonic()).windows[0]
        return window.count if written_at < window.resets_at - window.seconds else None

    def judge_progress(self) -> None:
        world = self._world
        [(span, limit)] = world.plan.behaviour.message_limit.items()
        elapsed = world.timeline.now - world.end + world.plan.seconds  # a leap moves both
        allowed = 0.02 * limit / span * elapsed
        if world.venue.stats.queries > allowed + len(world.wires):
            world.fail("queries took over 2% of the message limit")
        clocks_agree = not any(
            "timestamp" in name or "leap" in name for _, name in world.plan.faults
        )
        disputes = world.hosts[0].account.state.store.agreed.groups.disputes
        if disputes and clocks_agree and not world.plan.hostile:
            world.fail("one account was taken for two")
        if not world.network.answering:
            self._judge_silence()
            return
        truth = self._true_remaining()
        if self._calm[0] != world.calm_at:
            self._calm = world.calm_at, truth
        # A share is left out of what remains to the others, so then only its holder is asked.
        # Credits may still be landing, so anything from the truth then to the truth now is right.
        wrong = [
            ours
            for ours in map(self.remaining, world.hosts[: 1 if world.plan.share else None])
            if not all(self._calm[1][span] <= ours.get(span, -1) <= truth[span] for span in truth)
        ]
        # One sync is the interval and a round trip. The clock can trail a reset by one way more.
        sync = world.plan.sync_interval + 3 * world.plan.latency + 3 * TICK_SECONDS
        if world.plan.shared:  # the query and its answer each pass through the store
            sync += 2 * (TICK_SECONDS + 2 * world.plan.store_latency)
        if not wrong:
            world.done = True
        elif world.timeline.now > world.calm_at + sync:
            world.fail(f"a sync after the faults, remaining is {wrong[0]} and should be {truth}")

    def _judge_silence(self) -> None:
        """With no answer to wait for, no credit may be held back. Then the answers come again."""
        world = self._world
        hosts = world.hosts[: 1 if world.plan.share else None]
        statuses = [host.account.status(host.monotonic()) for host in hosts]
        windows = [window for status in statuses if status.ready for window in status.windows]
        # A dead process's lease is like its orders in flight: only an answer frees it.
        leased = max(host.account.state.store.ledger.processes.leased for host in world.hosts)
        if all(each.remaining >= each.limit - each.count - leased for each in windows):
            world.network.answering = True
            world.unsettled(GONE_SECONDS, stranded=True)  # the clock may have stood still
        elif world.timeline.now > world.calm_at + world.plan.sync_interval + TIMEOUT_SECONDS + 2:
            world.fail("a credit is still held back for an answer, and none has come")
