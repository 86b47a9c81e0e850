"""The fleet's part of `status`."""

from typing import Any

from gateway.cli.client import columns, printable

MAX_NAMED = 10


def fleet_text(fleet: Any) -> str:
    link = f"no link: {fleet['problem']}" if fleet["problem"] else "connected"
    if fleet["role"] == "site":
        return printable(f"Fleet site {fleet['site']} at {fleet['broker']}: {link}.")
    heading = f"Fleet at {fleet['broker']}: {link}. Sites online: {fleet['sites_online']} of {fleet['sites_enrolled']}."
    rows = [["FLEET", "CAN DISCHARGE kW", "CAN CHARGE kW", "DATA AGE s", "MEMBERS", "MISSING", "UNAVAILABLE"]]
    notes = [["never heard", site, ""] for site in fleet["sites_never_heard"][:MAX_NAMED]]
    for each in fleet["batteries"]:
        powers = (f"{each[key] / 1000:.2f}" for key in ("deliverable_discharge_w", "deliverable_charge_w"))
        age = "-" if each["data_age_s"] is None else f"{each['data_age_s']:.1f}"
        counts = (str(each[f"members_{key}"]) for key in ("total", "missing", "unavailable"))
        rows.append([each["name"], *powers, age, *counts])
        notes += [[key, one["name"], one["why"]] for key in ("missing", "unavailable") for one in each[key][:MAX_NAMED]]
    return "\n".join([printable(heading), columns(rows, range(1, 7)), *([columns(notes)] if notes else [])])
