"""The four control models, with libiec61850 as the client."""

import queue

import pytest
from open61850.data import BoolData, FloatData, IntData, StructureData

from gateway.iec61850 import limits
from gateway.iec61850.model.datatypes import AddCause
from gateway.iec61850.model.objects import OPERATE_TIMEOUT_S, SELECT_TIMEOUT_S
from tests.iec61850.rig import command
from tests.support.gateway import eventually
from tools.peers.mms_client import Outcome

TARGET = "GWcontainer/DRCC1.OutWSet"
MODELS = ("direct_normal", "sbo_normal", "direct_enhanced", "sbo_enhanced")
SELECTING = ("sbo_normal", "sbo_enhanced")


@pytest.fixture
def rig(make_rig, request):
    return make_rig(f"role: utility_operator, control_model: {getattr(request, 'param', 'direct_enhanced')}")


def power_w(rig):
    return rig.value("container", "battery.power_w")


@pytest.fixture
def slow_device(rig):
    """The callbacks of writes that the device has not answered yet."""
    waiting = []
    rig.site.devices["container"].when_written = waiting.append
    return waiting


@pytest.mark.parametrize(("rig", "number"), [(model, at + 1) for at, model in enumerate(MODELS)], indirect=["rig"])
def test_each_model_moves_the_battery(rig, client, number):
    assert client.read(TARGET + ".ctlModel", "CF") == number
    assert client.operate(TARGET, -2500.0) == Outcome(True, 0, True if number > 2 else None)
    assert power_w(rig) == -2500


@pytest.mark.parametrize("rig", MODELS, indirect=True)
def test_the_test_bit_is_checked_and_never_moves_a_battery(rig, client):
    assert client.operate(TARGET, 2500.0, test=True).succeeded
    assert not client.operate(TARGET, 1e9, test=True).succeeded
    assert (power_w(rig), client.value(TARGET), rig.value("container", "charge_discharge.enabled")) == (0, 0, False)


@pytest.mark.parametrize("rig", SELECTING, indirect=True)
def test_an_operate_needs_a_select_of_its_own(rig, client):
    control, other = client.control(TARGET), rig.client().control(TARGET)
    assert (control.operate(1.0), control.add_cause) == (False, AddCause.OBJECT_NOT_SELECTED)
    assert control.select(1.0)
    assert client.read(TARGET + ".stSeld", "MX") is True
    assert not other.select(1.0)
    assert (other.operate(1.0), other.add_cause, power_w(rig)) == (False, AddCause.LOCKED_BY_OTHER_CLIENT, 0)
    assert control.operate(1.0)
    assert not control.operate(1.0)
    assert client.read(TARGET + ".stSeld", "MX") is False


@pytest.mark.parametrize("rig", SELECTING, indirect=True)
def test_a_selection_ends_by_cancel_time_out_or_disconnect(rig, client):
    control = client.control(TARGET)
    assert control.select(1.0) and control.cancel() and not control.operate(1.0)
    assert control.select(1.0)
    rig.run(SELECT_TIMEOUT_S - 1)
    assert client.read(TARGET + ".stSeld", "MX")
    rig.run(1)
    assert not control.operate(1.0)
    leaver = rig.client()
    assert leaver.control(TARGET).select(1.0)
    leaver.close()
    eventually(lambda: control.select(1.0))
    assert power_w(rig) == 0


@pytest.mark.parametrize("rig", ["sbo_enhanced"], indirect=True)
def test_an_operate_unlike_its_select_is_refused(rig, client):
    control = client.control(TARGET)
    assert control.select(100.0)
    assert (control.operate(90_000.0), control.add_cause) == (False, AddCause.INCONSISTENT_PARAMETERS)
    control.set_test(True)
    assert control.select(100.0)
    control.set_test(False)
    assert not control.operate(100.0)
    assert (control.select(1e9), control.add_cause, power_w(rig)) == (False, AddCause.INCONSISTENT_PARAMETERS, 0)


@pytest.mark.parametrize("model", SELECTING)
def test_a_guest_cannot_select(make_rig, model):
    assert not make_rig(f"control_model: {model}").client().control(TARGET).select(1.0)


@pytest.mark.parametrize(
    ("value", "code"),
    [
        (StructureData([FloatData(float("nan"))]), 11),
        (StructureData([FloatData(float("inf"))]), 11),
        (StructureData([IntData(5)]), 7),
        (StructureData([FloatData(1.0), FloatData(1.0)]), 7),
        (FloatData(5.0), 7),
        (BoolData(True), 7),
    ],
)
def test_an_analogue_value_is_checked_for_type_and_nan(rig, value, code):
    assert rig.raw().write("GWcontainer/DRCC1$CO$OutWSet$Oper", command(value)) == code
    assert rig.value("container", "charge_discharge.enabled") is False


def test_a_command_with_its_members_out_of_order_is_refused(rig):
    disordered = command(StructureData([FloatData(5.0)]))
    disordered.members[1:3] = reversed(disordered.members[1:3])
    assert (rig.raw().write("GWcontainer/DRCC1$CO$OutWSet$Oper", disordered), power_w(rig)) == (7, 0)


def test_every_control_has_an_effect_behind_it(rig):
    controls = [each for each in rig.face.layout.served["container"].model.objects if "Oper" in each.type.by_name]
    assert controls and all(each.binding.targets for each in controls)
    assert rig.raw().write("GWcontainer/LLN0$CO$Mod$Oper", command(IntData(5))) == 10


def test_the_termination_follows_the_devices_write(rig, client, slow_device):
    control = client.control(TARGET)
    assert control.operate(1.0)
    client.identify()
    with pytest.raises(queue.Empty):
        control.termination(timeout_s=0)
    rig.do(slow_device.pop(), True)
    assert control.termination().terminated


def test_a_failed_write_gives_a_negative_termination(rig, client):
    rig.site.devices["container"].online = False
    assert client.operate(TARGET, 1.0) == Outcome(True, AddCause.BLOCKED_BY_HEALTH, False)


def test_a_write_that_is_never_answered_times_out_once(rig, client, slow_device):
    control = client.control(TARGET)
    assert control.operate(1.0)
    rig.run(OPERATE_TIMEOUT_S)
    assert control.termination() == Outcome(True, AddCause.TIME_LIMIT_OVER, False)
    rig.do(slow_device.pop(), True)
    client.identify()
    with pytest.raises(queue.Empty):
        control.termination(timeout_s=0)


def test_a_slow_device_does_not_hold_up_the_next_command(rig, client, slow_device, monkeypatch):
    monkeypatch.setattr(limits, "COMMANDS_AWAITED", 2)
    control = client.control(TARGET)
    assert control.operate(5.0) and control.operate(0.0)
    assert (control.operate(7.0), control.add_cause, power_w(rig)) == (False, AddCause.COMMAND_ALREADY_IN_EXECUTION, 0)


def test_the_origin_is_shown_until_someone_else_changes_the_value(rig, client):
    reports = client.subscribe("GWcontainer/LLN0.RP.urcbStatus01")
    control = client.control("GWcontainer/ZBAT1.BatSt")
    control.set_origin("desk 4", 2)
    assert control.operate(False)
    assert [[2, b"desk 4"], 1, False] in [value[:3] for value in reports.get(timeout=20).values.values()]
    assert client.read("GWcontainer/ZBAT1.BatSt.origin", "ST") == [2, b"desk 4"]
    rig.write("container", {"run.may_discharge": True})
    assert client.read("GWcontainer/ZBAT1.BatSt.origin", "ST") == [0, b""]
