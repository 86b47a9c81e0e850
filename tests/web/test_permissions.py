"""Every route, for every role, place and state. The expectations are written out here, not read from the product."""

import re

import pytest

from gateway.der.basics.roles import Role
from gateway.web.context import API
from tests.support.site import LOCAL_OPERATOR
from tests.web.rig import ENABLED, PROTOCOLS, TARGET, command, iso, site_text

STATES = ("normal", "lockout", "maintenance")
EVERYONE = {role.value for role in Role}
FACILITY = {"facility_operator"}
OPERATORS = FACILITY | {"utility_operator"}
TECHNICIANS = FACILITY | {"maintenance"}
COMMISSIONERS = OPERATORS | {"maintenance", "vendor"}


def by_state(normal, lockout, maintenance):
    return lambda state, local: {"normal": normal, "lockout": lockout}.get(state, maintenance if local else set())


def always(roles):
    return lambda state, local: roles


def administrator(state, local):
    return FACILITY if local else set()


def stoppers(state, local):
    return OPERATORS | CONTROLS(state, local)


CONTROLS = by_state(OPERATORS | {"aggregator"}, FACILITY, TECHNICIANS | {"vendor"})
SCHEDULES = by_state(OPERATORS | {"aggregator", "scheduler"}, FACILITY, TECHNICIANS | {"vendor"})
RESHAPERS = by_state(OPERATORS, FACILITY, FACILITY)
STAFF = always(EVERYONE - {"guest"})
SCHEDULE = {"start": iso(2e9), "entries": [{"offset_s": 0, "value": 1}]}
CURVE = {"type": "volt_var", "points": [[95, 1], [105, 0]]}
CONVERSION = {"curve": CURVE, "x_units": "volts", "y_units": "max_var_pct"}
BATTERY, UNIT = "/batteries/{battery}", "/units/{unit}"

# (method, route, body, who may). A GET that is not listed is for everyone.
TABLE = [
    ("POST", "/commands", command("container", {ENABLED: False}), CONTROLS),
    ("POST", "/commands", command("container", {"run.stop": True}, check_only=True), stoppers),
    ("PUT", f"{UNIT}/signals/{{signal}}", {"value": 0}, CONTROLS),
    ("PUT", f"{UNIT}/state", {"state": "lockout"}, by_state(OPERATORS, FACILITY, TECHNICIANS)),
    ("PUT", f"{UNIT}/state", {"state": "maintenance"}, by_state(TECHNICIANS, FACILITY, TECHNICIANS)),
    ("PUT", f"{BATTERY}/curves/{{number}}", CURVE, CONTROLS),
    ("POST", f"{BATTERY}/curves", CURVE, CONTROLS),
    ("POST", f"{BATTERY}/curve-review", CURVE, always(EVERYONE)),
    ("POST", f"{BATTERY}/curve-conversion", CONVERSION, always(EVERYONE)),
    ("DELETE", f"{BATTERY}/curves/{{number}}", None, CONTROLS),
    ("PUT", f"{BATTERY}/schedules/{{slot}}", SCHEDULE, SCHEDULES),
    ("PUT", f"{BATTERY}/schedules/{{slot}}/ready", {"ready": False}, SCHEDULES),
    ("POST", f"{BATTERY}/schedules/preview", SCHEDULE, always(EVERYONE)),
    ("POST", f"{BATTERY}/schedules", SCHEDULE | {"ready": False}, SCHEDULES),
    ("DELETE", f"{BATTERY}/schedules/{{slot}}", None, SCHEDULES),
    ("POST", f"{BATTERY}/schedules/{{slot}}/preview", SCHEDULE, always(EVERYONE)),
    ("PUT", f"{UNIT}/forced/{{signal}}", {"value": 1}, by_state(OPERATORS, FACILITY, TECHNICIANS | {"vendor"})),
    ("DELETE", f"{UNIT}/forced/{{signal}}", None, always(COMMISSIONERS)),
    ("PUT", f"{BATTERY}/points/{{signal}}/sign-off", {"result": "passed"}, always(COMMISSIONERS)),
    ("POST", "/alarms/acknowledgements", {"alarms": [{"unit": "container", "name": "stale"}]}, STAFF),
    ("POST", "/notes", {"text": "x"}, STAFF),
    ("GET", "/connections/{protocol}/capture.pcap", None, STAFF),
    ("GET", "/accounts", None, administrator),
    ("GET", "/support-bundle.zip", None, administrator),
    ("GET", "/site-file", None, administrator),
    ("POST", "/site-file/preview", {"text": "wrong"}, administrator),
    ("PUT", "/site-file", {"text": "wrong", "replaces_sha256": ""}, administrator),
    ("POST", "/site-file/rollback", None, administrator),
    ("PUT", "/aggregates/{name}", {"aggregate": ["missing"]}, RESHAPERS),
    ("DELETE", "/aggregates/{name}", None, RESHAPERS),
    ("PUT", "/partitions/{source}", {"shares_pct": {}}, RESHAPERS),
    ("DELETE", "/partitions/{source}", None, RESHAPERS),
    # These let staff in. The plant then judges each lease or schedule, which their own tests show.
    ("PUT", f"{BATTERY}/lease", {"gateway": "other", "seen_s": 0, "number": 0, "until_s": 0}, STAFF),
    ("POST", "/flexibility/requests", None, STAFF),
    ("PUT", "/flexibility/accepted/{offer_id}", None, STAFF),
    ("DELETE", "/flexibility/accepted/{offer_id}", None, STAFF),
]
OWN_LOGIN = {("POST", "/session"), ("DELETE", "/session"), ("PUT", "/session/password")}
NAMES = {"battery": "container", "unit": "container", "signal": TARGET, "protocol": "dnp3"}
BARRED = ("not_authorized", "lockout", "maintenance")


def filled(route):
    route = route.replace(f"{UNIT}/state", "/units/@site/state")
    return re.sub(r"\{(\w+)\}", lambda found: NAMES.get(found[1], "1"), route)


async def routes(rig):
    paths = (await rig.get("/openapi.json"))["paths"].items()
    return [(verb.upper(), path.removeprefix(API)) for path, verbs in paths for verb in verbs if path.startswith(API)]


def callers(rig):
    for role in sorted(EVERYONE):
        yield role, True, rig.client(role)
        yield role, False, rig.client(role, "192.0.2.7")


def is_barred(response):
    assert response.status_code < 500 and response.status_code != 401
    return response.is_error and response.json()["cause"] in BARRED


@pytest.fixture
def rig(make_rig):
    return make_rig(site_text(PROTOCOLS))


async def test_nothing_but_the_health_check_and_the_login_is_open(rig):
    stranger = rig.client(None)
    listed = {(method, route) for method, route, *_ in TABLE} | OWN_LOGIN
    for method, route in [*await routes(rig), ("GET", "/openapi.json")]:
        assert method == "GET" or (method, route) in listed, "add the route to the permission table"
        if (method, route) != ("POST", "/session"):
            assert (await stranger.request(method, filled(route))).status_code == 401
    for path, status in (("healthz", 200), ("metrics", 401), ("static/%2e%2e/section.py", 404)):
        assert (await stranger.get(f"http://gateway/{path}")).status_code == status


@pytest.mark.parametrize("state", STATES)
async def test_each_role_may_do_what_the_table_says(rig, state):
    wrong = []
    for method, route, body, allowed in TABLE:
        for role, local, client in callers(rig):
            if rig.site.plant.ders["container"].state != state:
                rig.site.write("@site", {"state": state}, LOCAL_OPERATOR)
            response = await client.request(method, filled(route), json=body)
            if is_barred(response) == (role in allowed(state, local)):
                wrong.append((method, route, role, local, response.status_code))
    assert not wrong


@pytest.mark.parametrize("state", STATES)
async def test_every_role_may_monitor(make_rig, state):
    rig = make_rig()
    rig.site.write("@site", {"state": state}, LOCAL_OPERATOR)
    restricted = {(method, route) for method, route, *_ in TABLE}
    for method, route in await routes(rig):
        if method == "GET" and (method, route) not in restricted and route != "/stream":
            for role in EVERYONE:
                response = await rig.client(role, "192.0.2.7").get(filled(route).replace("container", "homes"))
                assert not is_barred(response), (route, role)


async def test_a_role_for_one_battery_reaches_no_other(rig):
    tenant = rig.client("tenant")
    assert (await tenant.post("/commands", json=command("homes", {ENABLED: True}))).is_success
    for method, route, body, allowed in TABLE:
        if "guest" not in allowed("normal", True) and not route.startswith("/flexibility"):
            assert is_barred(await tenant.request(method, filled(route), json=body)), route
