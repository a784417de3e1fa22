"""Places five orders with Binance's own connector, each as soon as it fits, and cancels them.

    BINANCE_API_KEY=... python examples/binance_connector_bot.py tcp+tls://localhost:9000 key.pem

The endpoint has no default here, because the connector's default is production.
"""

import logging
import os
import sys
import uuid

from binance_fix_connector.fix_connector import create_order_entry_session
from binance_fix_connector.utils import get_private_key

import fixlimit
from fixlimit.binance_connector import attach

TERMS = {55: "BTCUSDT", 54: 1, 38: "0.001", 40: 2, 44: 50000, 59: 1}


def main(endpoint: str, key_file: str) -> int:
    logging.basicConfig(level=logging.WARNING)  # at INFO the connector logs your API key
    api_key, private_key = os.environ["BINANCE_API_KEY"], get_private_key(key_file)
    client = create_order_entry_session(api_key, private_key, endpoint=endpoint)

    def send(kind: str, fields: dict[int, object]) -> fixlimit.Decision:
        message = client.create_fix_message_with_basic_header(kind)
        for tag, value in fields.items():
            message.append_pair(tag, value)
        return client.send_message(message)

    with fixlimit.Limiter() as limiter:
        attach(client, limiter)
        if not limiter.wait_ready(timeout=10):
            return 1  # the log says what is missing
        for _ in range(5):
            name = uuid.uuid4().hex
            # send_message never waits for room, but a claim does, and the order uses its slot.
            if decision := limiter.claim(name, timeout=2.0) and send("D", {11: name, **TERMS}):
                print("sent", name)
                send("F", {11: uuid.uuid4().hex, 41: name, 55: TERMS[55]})
            else:
                print("blocked:", decision.reason)
        client.logout()
        client.retrieve_messages_until(message_type="5")
        client.disconnect()
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 3 else __doc__)
