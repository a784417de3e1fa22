"""The repeating groups of an order list, with their tags in the order of Binance's schema."""

from fixlimit.protocol import tags
from fixlimit.protocol.tags import SOH
from fixlimit.protocol.text import Fields, entries

TRIGGER = (tags.LIST_TRIGGER_TYPE, tags.LIST_TRIGGER_INDEX, tags.LIST_TRIGGER_ACTION)
ORDER = (
    *(tags.CL_ORD_ID, tags.ORDER_QTY, tags.ORD_TYPE, tags.EXEC_INST, tags.PRICE),
    *(tags.TRIGGER_TYPE, tags.TRIGGER_ACTION, tags.TRIGGER_PRICE, tags.TRIGGER_PRICE_TYPE),
    *(tags.TRIGGER_PRICE_DIRECTION, tags.TRIGGER_TRAILING_DELTA_BIPS),
    *("211", tags.PEG_PRICE_TYPE, tags.PEG_MOVE_TYPE, "836"),  # the peg
    *(tags.SIDE, tags.SYMBOL, tags.TIME_IN_FORCE, "111", tags.CASH_ORDER_QTY),
    *("847", "7940", "25001", "25057"),  # the strategy, and self-trade prevention
)
NEW_LEG = (*ORDER, tags.NO_LIST_TRIGGERS)
STATUS_LEG = (
    *(tags.CL_ORD_ID, tags.SYMBOL, tags.ORDER_ID, tags.NO_LIST_TRIGGERS),
    *(tags.ORD_REJ_REASON, tags.ERROR_CODE, tags.TEXT),
)


def triggers(text: str) -> list[list[Fields]]:
    """For each leg of a NewOrderList, the entries of its group of triggering instructions."""
    legs = text.partition(f"{SOH}{tags.NO_ORDERS}=")[2].split(f"{SOH}{tags.CL_ORD_ID}=")[1:]
    return [entries(leg, tags.NO_LIST_TRIGGERS, TRIGGER) for leg in legs]
