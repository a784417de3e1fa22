"""An audit's report as text."""

import textwrap
from collections.abc import Iterator

from fixlimit.audit.report import Report
from fixlimit.cli.terminal import printable, table
from fixlimit.durations import window_name

SHOWN = 10
WIDTH = 80


def summarise(report: Report) -> str:
    head = (
        "{messages:,} messages from {from} to {to}\n"
        "Lines skipped: {skipped_lines:,}. Malformed messages: {malformed_messages:,}."
    ).format_map(report)
    totals = [
        ("Orders sent", report["orders"]),
        ("  accepted", report["accepted"]),
        ("  rejected with -1015", report["limit_rejects"]),
        ("  rejected otherwise", report["other_rejects"]),
        ("Orders from elsewhere", report["orders_from_elsewhere"]),
        ("First fills", report["first_fills"]),
        ("  as maker", report["maker_fills"]),
        ("  as taker", report["taker_fills"]),
    ]
    parts = [head]
    if period := report["period"]:
        text = (
            "The figures below are of the {messages:,} messages from {from} to {to}. The count "
            "runs from the start of the log, and the maker credit and the credit delay are of the "
            "whole log."
        )
        parts.append(_wrap(text.format_map(period)))
    parts.append(table(totals[0], totals[1:]))
    parts += map(_window, report["windows"])
    if report["symbols"]:
        rows = [tuple(row.values()) for row in report["symbols"][:SHOWN]]
        parts.append(table(("Symbol", "placed", "first fills", "unfilled"), rows))
    if report["would_block"]:
        parts.append(_blocks(report["would_block"], report["limit_rejects"]))
    if report["fixlimit_running"] or (report["would_block"] or {}).get("orders") == 0:
        parts.append(_wrap(_missing_blocks(report["fixlimit_running"])))
    parts += map(_wrap, _never_blocked(report["never_blocked"], report["limit_rejects"]))
    if report["pace"]:
        parts.append(_wrap(_pace(report["pace"], report["settings"]["pace"])))
    if report["reserve"] and report["would_block"]:
        parts.append(_wrap(_reserve(report["reserve"], report["settings"]["reserve"])))
    if report["limit_responses"]["count"]:
        parts.append(_checks(report["limit_responses"]))
    parts.append(_wrap(_credit(report["maker_credit"])))
    if report["first_fills"]:
        parts.append(
            _wrap(_delay(report["credit_delay"], None if period else report["first_fills"]))
        )
    parts += (_wrap(printable(note)) for note in report["notes"])
    return "\n\n".join(parts)


def _wrap(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False, break_long_words=False)


def _window(window: Report) -> str:
    limit = "an unknown limit" if window["limit"] is None else f"{window['limit']:,}"
    title = f"Window {window_name(window['seconds'])}: peak {window['peak']:,} of {limit}"
    keys = ("start", "peak", "orders", "limit_rejects")
    rows = [[use[key] for key in keys] for use in window["busiest"]]
    return f"{title}\n{table(('Busiest', 'peak', 'placed', '-1015'), rows)}" if rows else title


def _blocks(blocks: Report, rejects: int) -> str:
    if not blocks["orders"]:
        text = "fixlimit would have blocked none of the orders that were sent."
    else:
        text = (
            f"fixlimit would have blocked {blocks['orders']:,} orders. That covers "
            f"{blocks['limit_rejects_covered']:,} of the {rejects:,} rejects; the exchange "
            f"accepted {blocks['accepted_by_the_exchange']:,} of those orders."
        )
    if early := blocks["sent_before_limits_were_known"]:
        text += f" {early:,} orders came before the limits were known; --limits would judge them."
    text = _wrap(f"{text} {blocks['caveat']}")
    return f"{text}\n{_first_blocks(blocks['first'][: SHOWN // 2])}" if blocks["first"] else text


def _first_blocks(blocks: list[Report]) -> str:
    titles = ["First blocked", "session", "ClOrdID", "symbol", "drew"]
    rows = [[*list(block.values())[:4], "-1015" * block["drew_limit_reject"]] for block in blocks]
    text = table(titles, rows, left=5)
    if max(map(len, text.splitlines())) <= WIDTH:
        return text
    # Long ClOrdIDs are not cut, since a reader searches the log for them. The time is.
    rows = [[row[0][11:19], *row[1:]] for row in rows]
    return table(["Blocked", *titles[1:]], rows, left=5)


def _missing_blocks(running: bool) -> str:
    opening = "fixlimit was running in this engine. " if running else ""
    return (
        f"{opening}An order that fixlimit blocks with OrderLimit=enforce never reaches QuickFIX's "
        "message log, so the audit cannot count it. For those, see the engine's own log or the "
        "metric fixlimit_blocked_total."
    )


def _never_blocked(causes: Report, rejects: int) -> Iterator[str]:
    if count := causes["cancel_replace_rejects"]:
        yield (
            f"Cancel-replaces with 25038=2 drew {count:,} of the {rejects:,} rejects. That value "
            "asks Binance to cancel the old order even at the limit, so by default fixlimit never "
            "blocks the request, and Binance rejects the new order with -1015. To avoid the "
            "reject, set OrderLimitBlockedReplace=cancel."
        )
    if count := causes["amend_rejects"]:
        yield (
            f"Amends drew {count:,} of the {rejects:,} rejects. An amend adds nothing to the "
            "count, so fixlimit never blocks one, but Binance can refuse it at the limit."
        )


def _pace(pace: Report, setting: str) -> str:
    if pace["seconds"] is None:
        return "The pace cannot be judged, as no limit is known for its window."
    over = "" if "/" in setting else f" over the {window_name(pace['seconds'])} window"
    return (
        f"With a pace of {setting}{over}, {pace['orders']:,} of the blocked orders were within "
        "the limit, and only the pace held them back."
    )


def _reserve(reserve: Report, setting: str) -> str:
    return (
        f"With a reserve of {setting}, {reserve['orders']:,} of the blocked orders were within the "
        "limit, but would have taken reserved slots. The audit gives no order priority."
    )


def _delay(delay: Report, fills: int | None) -> str:
    if delay["seen"]:
        among = "" if fills is None else f" of {fills:,}"
        text = (
            f"the credits of {delay['seen']:,}{among} first fills were seen to arrive, all "
            f"within {delay['at_most']:.3f} s. That bound is only as tight as the LimitResponses "
            "are frequent."
        )
    else:
        text = "no LimitResponse shows by when a fill's credit had arrived."
    if delay["at_least"]:
        text += f" Some credit took at least {delay['at_least']:.3f} s."
    return f"Credit delay: {text}"


def _checks(responses: Report) -> str:
    text = f"LimitResponses: {responses['count']:,}. "
    if not responses["compared"]:
        return _wrap(f"{text}The first only sets our count, so there is nothing to compare.")
    too_low, compared = responses["too_low"], responses["compared"]
    text += f"Our count was too low in {too_low:,} of {compared:,} comparisons."
    rows = [
        (
            check["at"],
            window_name(check["seconds"]),
            *(check[key] for key in ("exchange", "ours", "bound")),
            "TOO LOW" * check["too_low"],
        )
        for check in (responses["too_low_checks"] or responses["checks"])[:SHOWN]
    ]
    text = (
        _wrap(text)
        + "\n"
        + table(("At", "window", "exchange", "ours", "our bound", ""), rows, left=2)
    )
    return f"{text}\n--json lists the rest." if compared > len(rows) else text


def _credit(estimate: Report) -> str:
    credit, least, most = estimate["credit"], estimate["at_least"], estimate["at_most"]
    if not estimate["consistent"]:
        usual = "" if credit is None else f", most often {credit}"
        return f"Maker credit: it varies{usual}. Leave OrderLimitMakerCredit at 1."
    if credit is not None:
        return f"Maker credit: the log implies {credit}."
    known = f" It is from {least} to {most}." if most else f" It is {least} or more." * (least > 0)
    return (
        f"Maker credit: too little evidence.{known} That takes LimitResponses on both sides of "
        "maker fills, with the count well above zero."
    )
