"""A process that trades by REST, in the count that a FIX engine keeps on a shared store.

    python examples/rest_bot.py session.cfg

Give it the engine's session file. It needs no QuickFIX, and it only prints its orders.
"""

import sys
import uuid

import fixlimit


def post_order(client_order_id: str) -> None:
    """Your REST call goes here, with newClientOrderId set to this id."""
    print("POST /api/v3/order", client_order_id)


def main(path: str) -> int:
    with fixlimit.Limiter.from_cfg(path) as limiter:
        if not limiter.wait_ready(timeout=10):
            return 1  # the log says what is missing
        for _ in range(3):
            client_order_id = uuid.uuid4().hex
            if not (decision := limiter.claim(client_order_id, timeout=2.0)):
                print("blocked:", decision.reason, decision.retry_after)
                continue
            try:
                post_order(client_order_id)
            except ConnectionRefusedError:  # nothing was written, unlike after a timeout
                limiter.release(client_order_id)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
