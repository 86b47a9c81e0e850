"""The figures in docs/limits.md are those of the code."""

import csv
import re
from collections import Counter
from contextlib import closing
from importlib import import_module

import pytest

from gateway.cli.main import main
from gateway.dnp3.objects import FRAGMENT_BYTES
from gateway.dnp3.profile import VENDOR_START, block_points, fixed_points
from gateway.dnp3.windows import SLOTS
from tests.support.needs import ROOT
from tests.web.rig import Rig

KB, MB, HOUR_S, DAY_S = 2**10, 2**20, 3600, 86_400


def value(module, *names, per=1):
    found = [getattr(import_module(f"gateway.{module}"), name) for name in names]
    return [(len(each) if isinstance(each, range) else each) / per for each in found]


def key(module, model, name, *facts):
    """The default of a key of the site file, or its bounds, such as `le`."""
    field = getattr(import_module(f"gateway.{module}"), model).model_fields[name]
    bounds = [getattr(each, fact) for fact in facts for each in field.metadata if hasattr(each, fact)]
    return bounds if facts else [field.default]


def mms(*names, per=1):
    return value("iec61850.limits", *names, per=per)


def most_members(*blocks):
    """To the ten below."""

    taken = Counter(
        point.kind for point in (*fixed_points(), *[*block_points()["schedule_status"]] * SLOTS["schedule"])
    )
    each = Counter(point.kind for block in blocks for point in block_points()[block])
    return min((VENDOR_START - taken[kind]) // each[kind] for kind in each) // 10 * 10


def figures(api, most_signals):
    """By a row's heading and its first words. A list goes on through the rows below, up to the next one named here."""

    def query(path, name):
        (found,) = (each for each in api["paths"][f"/api/v1{path}"]["get"]["parameters"] if each["name"] == name)
        return [found["schema"]["maximum"]]

    acknowledgement = api["paths"]["/api/v1/alarms/acknowledgements"]["post"]["requestBody"]["content"]
    body = api["components"]["schemas"][acknowledgement["application/json"]["schema"]["$ref"].rpartition("/")[2]]
    return {
        "Site file: Size": value("base.yaml_file", "MAX_YAML_BYTES", per=MB)
        + value("base.yaml_reader", "MAX_YAML_DEPTH", "MAX_YAML_VALUES"),
        "Site file: A name": value("base.section", "MAX_NAME_CHARS", "MAX_NUMBER"),
        "CSV: Size": value("base.tables", "MAX_TABLE_BYTES", per=MB)
        + value("base.tables", "MAX_TABLE_LINES", "MAX_COLUMNS"),
        "CSV: Title": [*value("base.tables", "MAX_TITLE_LINES"), csv.field_size_limit()],
        "Point list: Size": value("dnp3.section", "MAX_LIST_BYTES", per=MB) + value("dnp3.lists.rows", "MAX_POINTS"),
        "Point list: A workbook": value("base.workbook", "MAX_UNPACKED_BYTES", per=MB)
        + value("base.workbook", "MAX_ROWS", "MAX_COLUMNS"),
        "`simulate`: Control": value("runtime.simulation.virtual", "MAX_TICKS"),
        "`simulator`: Homes": value("simulators.homes", "MOST_HOMES", "MOST_W"),
        "`simulator`: The plant": value("simulators.plant", "MOST_LOAD_W"),
        "Audit trail: Commands and": value("store.settings", "MAX_AUDIT_ROWS"),
        "Audit trail: Entries": value(
            "der.commands.journal",
            "MAX_UNSAVED_AUDIT_ENTRIES",
            "MAX_LOGGED_REFUSALS_PER_TICK",
            "MAX_AUDIT_ENTRIES_SET_ASIDE",
        ),
        "Curves, schedules: For each": [
            *{*value("der.curves.references", "CURVES"), *value("der.schedules.schedule", "SLOTS")},
            *value("der.basics.pairs", "MAX_PAIRS"),
        ],
        "Curves, schedules: A delegated curve": value("drivers.modbus.sunspec.curve_model", "ADOPTS_WITHIN_S")
        + value("drivers.functions", "REWRITES_PER_HOUR"),
        "Curves, schedules: Delegated droop": value("der.modes.delegated_suspension", "RETURNS_EVERY_S"),
        "Curves, schedules: A preview": value("der.schedules.spans", "MAX_SPANS")
        + value("web.routes.schedules", "MAX_PLANNED_CHANGES"),
        "DNP3: A fragment": [FRAGMENT_BYTES],
        "DNP3: Connections": key("dnp3.section", "Dnp3Section", "max_connections")
        + value("net.tls_listener", "MAX_HANDSHAKES", "HANDSHAKE_S"),
        "DNP3: Events": value("dnp3.section", "MOST_EVENTS_PER_CLASS", "SITE_EVENT_BUDGET", "FEWEST_EVENTS_PER_CLASS"),
        "DNP3: Associations": value("dnp3.router", "MAX_GUEST_ASSOCIATIONS", "MAX_GUEST_EVENTS_PER_CLASS"),
        "DNP3: Noise": value("dnp3.connection", "MAX_NOISE_BYTES")
        + value("dnp3.connection", "MAX_UNSENT_BYTES", per=MB),
        "DNP3: A UDP": value("dnp3.datagrams", "MAX_WAITING_BYTES"),
        "DNP3: Members": [most_members("der_unit", "battery"), most_members("der_unit", "battery", "inverter")],
        "DNP3: Traffic": value("dnp3.traffic", "RECENT_MESSAGES") + value("dnp3.capture", "MAX_FILE_BYTES", per=MB),
        "IEC 61850: A PDU": mms("PDU_BYTES")
        + value("iec61850.mms.association", "_LONGEST_HANDSHAKE_BYTES")
        + mms("NESTING", "VARIABLES_IN_A_REQUEST"),
        "IEC 61850: Clients": key("iec61850.section", "Iec61850Section", "max_clients")
        + mms("HANDSHAKES", "HANDSHAKE_S"),
        "IEC 61850: The smallest": mms("SMALLEST_PDU_BYTES", "OUTSTANDING_REQUESTS"),
        "IEC 61850: A client that": mms("UNSENT_BYTES", per=MB) + mms("STALL_S"),
        "IEC 61850: Wrong": value("iec61850.access", "GUESSES", "GUESS_WINDOW_S"),
        "IEC 61850: A data set": mms("DATA_SET_MEMBERS", "DATA_SET_LEAVES"),
        "IEC 61850: Data sets": mms("DATA_SETS_OF_A_CLIENT", "DATA_SETS_OF_A_DEVICE", "DATA_SETS_MADE"),
        "IEC 61850: Report": key("iec61850.section", "Iec61850Section", "report_buffer_mb")
        + mms("LARGEST_BLOCK_BUFFER_BYTES", per=MB),
        "IEC 61850: Logs": key("iec61850.section", "Iec61850Section", "logs_mb")
        + mms("LOGS_OF_A_DEVICE", "ENTRIES_IN_A_REPLY")
        + value("store.event_logs", "MAX_WAITING_ENTRIES"),
        "IEC 61850: The range": key("iec61850.section", "Iec61850Section", "logs_mb", "ge", "le")
        + value("store.event_logs", "KEEP_FREE_MB"),
        "IEC 61850: Objects": value("iec61850.goose.status", "OBJECTS_IN_A_FRAME")
        + value("iec61850.scl.members", "DEEPEST_TYPE"),
        "IEC 61850: Integrity": mms("SHORTEST_INTEGRITY_MS") + mms("LONGEST_BUFFER_TIME_MS", per=1000 * HOUR_S),
        "IEC 61850: Commands": mms("COMMANDS_AWAITED", "OPEN_FILES"),
        "IEC 61850: Traffic": value("iec61850.mms.traffic", "RECENT_PDUS", "LONGEST_KEPT_BYTES", "RECENT_NOTES"),
        "IEC 61850: An imported": value("iec61850.scl.reader", "MAX_FILE_BYTES", per=MB)
        + value("iec61850.scl.reader", "MAX_DEPTH", "MAX_ELEMENTS")
        + mms("BLOCKS_OF_A_DEVICE"),
        "IEC 61850: GOOSE out": value("iec61850.goose.frames", "LARGEST_PAYLOAD_BYTES")
        + mms("GOOSE_BLOCKS_OF_A_DEVICE", "GOOSE_SHORTEST_MAX_TIME_MS", "GOOSE_LONGEST_MS"),
        "HTTP: A body": value("web.access.guard", "MAX_BODY_BYTES", per=MB)
        + value("web.access.guard", "MAX_OPEN_BODY_BYTES", per=KB)
        + value("web.access.guard", "BODY_TIMEOUT_S"),
        "HTTP: Connections": value("web.server", "MAX_CONNECTIONS")
        + value("web.live", "MAX_STREAMS")
        + value("web.access.logins", "MAX_WAITING_LOGINS"),
        "HTTP: An idle": value("web.server", "IDLE_TIMEOUT_S") + value("web.live", "MAX_QUEUED_EVENTS"),
        "HTTP: Writes": value("web.routes.commands", "MAX_WRITES")
        + value("web.routes.commands", "MAX_LASTS_S", per=DAY_S),
        "HTTP: Idempotency": value("web.idempotency", "MAX_KEYS") + value("web.idempotency", "KEY_LASTS_S", per=HOUR_S),
        "HTTP: A password": value("web.access.accounts", "MIN_PASSWORD_CHARS", "MAX_PASSWORD_CHARS")
        + value("web.access.logins", "MAX_LOGINS_PER_USER"),
        "HTTP: Wrong": value("web.access.logins", "FREE_GUESSES_PER_NAME", "FREE_GUESSES_PER_ADDRESS")
        + value("web.access.identity", "FREE_TOKEN_GUESSES")
        + value("web.access.throttle", "MAX_WAIT_S"),
        "HTTP: A force": value("der.forcing", "MAX_FORCE_S", per=HOUR_S)
        + value("der.forcing", "MAX_FORCED_CHARS", "MAX_FORCED_SIZE")
        + value("web.routes.audit", "MAX_NOTE_CHARS")
        + value("web.routes.points", "MAX_EARLIER_SIGN_OFFS"),
        "HTTP: Alarms": [body["properties"]["alarms"]["maxItems"], *value("web.alarm_list", "MAX_CLEARED_ALARMS")],
        "HTTP: In one": query("/audit", "limit")
        + query("/units/{unit}/history", "steps")
        + query("/connections/{protocol}/traffic", "limit")
        + query("/alarms", "limit"),
        "HTTP: A site file": value("runtime.reconfiguring.site_file_editor", "MAX_COMPARED_BATTERIES")
        + value("web.routes.site_file", "MAX_LISTED_RETESTS"),
        "Devices: A profile": value("drivers.profiles.library", "MAX_PROFILE_BYTES", per=MB)
        + value("drivers.profiles.profile", "MAX_DEPTH")
        + value("drivers.modbus.sunspec.models", "MAX_MODELS")
        + value("drivers.modbus.registers", "MAX_BLOCK"),
        "Devices: A SunSpec 32-bit": value("drivers.modbus.sunspec.values", "NEGATIVE_FROM_32"),
        "Devices: Hand-backs": value("bal.own_logic", "BUSY_HAND_BACKS", "BUSY_WAIT_S"),
        "Devices: An orderly stop": value("drivers.polling", "SLOWEST_SHUT_DOWN_S"),
        "Devices: A recording": value("drivers.recordings.file", "MAX_RECORDING_BYTES", per=MB)
        + key("drivers.can.section", "CanBmsSection", "timeout_s", "le"),
        "Devices: `poll_s`": key("drivers.section", "PolledBatterySection", "poll_s", "ge", "le")
        + key("drivers.modbus.link", "ModbusLink", "timeout_s", "le")
        + key("drivers.modbus.link", "ModbusLink", "retries", "le"),
        "Devices: First": value("drivers.polling", "FIRST_CONTACT_LIMIT_S", "SHUT_DOWN_LIMIT_S"),
        "Devices: A DNP3 device": value("dnp3.master.conversation", "MAX_FRAGMENT_BYTES")
        + value("dnp3.master.conversation", "MAX_RESPONSE_BYTES", per=MB)
        + value("dnp3.master.mesa.equipment", "MAX_BLOCKS")
        + value("dnp3.master.mesa.window", "MAX_CURVES"),
        "Devices: A DNP3 command": value("dnp3.master.station", "SHOWS_WITHIN_S", "CONTROLS_PER_REQUEST")
        + key("drivers.profiles.dnp3_location", "Dnp3Location", "on_time_s", "le"),
        "Devices: An IEC 61850 command": value("iec61850.client.ied", "_SETTLES_WITHIN_S")
        + key("iec61850.client.link", "IedLink", "termination_s", "le"),
        "Devices: Report blocks": value("iec61850.client.reports", "MOST_BLOCKS")
        + value("iec61850.client.ied", "SUBSCRIBE_EVERY_S")
        + value("iec61850.client.reports", "SHORTEST_INTEGRITY_S"),
        "Contacts: Points": value("drivers.io.section", "MAX_POINTS")
        + value("der.interlocks.section", "MAX_INTERLOCKS", "MAX_ALARM_CHARS"),
        "Contacts: GOOSE in": value("drivers.goose.succession", "MAX_ALLOWED_TO_LIVE_S")
        + key("drivers.goose.keys", "GooseKeys", "first_frame_s", "le"),
        "Contacts: A publisher's": value("drivers.goose.succession", "REMEMBERED_STATES", "MAX_RIVALS"),
        "Feeds: A reply": value("cloud.client", "MAX_REPLY_BYTES", per=MB)
        + key("cloud.section", "Remote", "timeout_s")
        + value("cloud.client", "MAX_RETRY_AFTER_S", per=HOUR_S),
        "Feeds: Modo": value("cloud.client", "MAX_PAGES")
        + value("cloud.axle", "MAX_STEPS")
        + value("cli.exports.prices", "MAX_DAYS"),
        "History, upload: History": key("store.section", "HistorySection", "max_mb")
        + key("cloud.section", "DataPlatformSection", "outbox_mb"),
        "History, upload: Rows": value("store.history.recorder", "MAX_WAITING_ROWS")
        + value("cloud.supabase", "MAX_ROWS_IN_MEMORY"),
        "History, upload: Extra": value(
            "store.history.recorder", "MAX_CHANGES_PER_SAMPLE", "MAX_MOVEMENT_ROWS_PER_MINUTE"
        ),
        "Offers: A request": value("offers.requests", "MAX_REQUEST_BYTES", per=MB)
        + value("offers.requests", "MAX_ROWS", "MAX_KW"),
        "Offers: Batteries": value("offers.bounds", "MAX_BATTERY_STEPS")
        + value("offers.model", "MAX_FRACTIONS")
        + key("offers.section", "OffersSection", "solve_timeout_s"),
        "Offers: Requests": value("offers.service", "MAX_ENQUIRIES") + value("offers.book", "MAX_OPEN", "MAX_CLOSED"),
        "Thermal: Devices": [
            *value("thermal.device_file", "MAX_DEVICES"),
            most_signals,
            *value("thermal.signals", "MAX_SAMPLES"),
        ],
        "Thermal: The step": value("thermal.signals", "MAX_STEP_S")
        + value("thermal.parameters", "MAX_PARAMETER_BYTES", per=MB),
        "Fleets: A lease": key("drivers.remote.section", "RemoteSection", "lease_s", "ge")
        + value("der.functions.lease", "MAX_LEASE_S"),
        "Fleets: A message": value("net.messages", "MAX_MESSAGE_BYTES", per=MB)
        + value("net.messages", "MAX_BATTERIES_PER_MESSAGE", "MAX_LABELS")
        + key("net.fleet_messages", "Resend", "cursor", "max_length"),
        "Fleets: Reports": [
            1 / value("fleet.site_face", "MIN_REPORT_GAP_S")[0],
            *value("fleet.broker", "MAX_QUEUED_BYTES", per=MB),
        ],
        "Fleets: A site's": value("fleet.archive", "MAX_BATCHES_PER_SITE")
        + value("net.fleet_messages", "MAX_READINGS_PER_BATCH")
        + value("fleet.archive", "MAX_BATCH_BYTES", per=KB)
        + key("fleet.keys", "FleetSection", "history_mb"),
        "Fleets: Dispatches": value("store.fleet", "MAX_DISPATCHES") + value("web.routes.fleet", "MAX_READINGS"),
        "Live topology: Stored": value("runtime.reconfiguring.topology", "MAX_LIVE_CHANGES")
        + value("web.routes.topology", "MAX_PARTS"),
    }


def documented():
    area = ""
    for line in (ROOT / "docs" / "limits.md").read_text().splitlines():
        if line.startswith("## "):
            area = line.removeprefix("## ")
        elif line.startswith("| ") and not line.startswith("| What |"):
            what, limit = (cell.strip() for cell in line.strip("|").split("|"))
            found = re.findall(r"(\d[\d,]*(?:\.\d+)?)(?:\^(\d+))?", limit)
            yield f"{area}: {what}", [float(base.replace(",", "")) ** int(power or 1) for base, power in found]


async def test_each_figure_is_the_codes(tmp_path, capsys):
    with closing(Rig(tmp_path)) as rig:
        api = await rig.get("/openapi.json")
    with pytest.raises(SystemExit):
        main(["identify", "a.csv", "b.csv", "--signals", "0"])
    in_code = figures(api, most_signals=int(capsys.readouterr().err.split()[-1]))
    rows, named = {}, None
    for row, found in documented():
        named = next((start for start in in_code if row.startswith(start)), named)
        rows.setdefault(named, []).extend(found)
    assert rows == in_code
