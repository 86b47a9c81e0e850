"""The exported SCL: schemas, namespace definitions, and the same bytes every time."""

import copy
import zlib

import pytest
from lxml import etree

from gateway.iec61850.model.classes import read_table
from tests.support.gateway import cli
from tests.support.needs import ROOT, shared
from tests.support.site import BANK, VirtualSite
from tools.scl_check.document import Document
from tools.scl_check.namespaces import Namespaces
from tools.scl_check.rules import Checker

EVERY_OPTION = """batteries: [container, homes], discharge_curves: {container: [[0, 700], [100, 850.5]]},
  control_models: {DSTO1.ChaEna: direct_normal, ZBAT1.BatSt: sbo_normal, DWGC1.WSpt: sbo_enhanced}"""


def export(section="", site=BANK, *arguments):
    layout = VirtualSite(f"{site}iec61850: {{{section}}}\n").services["iec61850"].layout
    return "".join(layout.scl(*arguments)).encode()


@pytest.fixture(scope="module")
def namespaces():
    return Namespaces(shared("iec61850/nsd"))


@pytest.mark.parametrize("edition", ["2007B4", "2007B"])
@pytest.mark.parametrize("file_type", ["icd", "iid", "cid"])
def test_the_export_passes_the_schema_and_the_namespace_definitions(namespaces, file_type, edition):
    scl = export(EVERY_OPTION, BANK, file_type, edition)
    etree.XMLSchema(etree.parse(shared(f"iec61850/xsd/SCL{edition}/SCL.xsd"))).assertValid(etree.fromstring(scl))
    document = Document(scl)
    assert Checker(document, namespaces).faults() == []
    ied_name = "TEMPLATE" if file_type == "icd" else "GW"
    assert [name for name, _ in document.devices()] == [f"{ied_name}container", f"{ied_name}homes"]
    assert document.root.find(".//ConnectedAP").get("iedName") == ied_name
    assert [each.tag for each in document.root] == ["Header", "Communication", "IED", "DataTypeTemplates"]
    assert {name for each in document.root.iter() for name, value in each.items() if not value} == {"inst"}
    assert not document.root.xpath("//DA[@bType='Dbpos']/Val | //DAI[@name='stVal'] | //Val[not(text())]")
    assert all(each.get("id").startswith("BAL_") for each in document.root.find("DataTypeTemplates"))
    assert document.root.find(".//ReportSettings").get("cbName") == "Conf"


@pytest.mark.parametrize("file_name", ["site.cid", "site.icd"])
def test_the_copy_in_the_repository_is_current(tmp_path, file_name):
    """To renew it: bal-gateway export scl examples/site.yaml --out scl/FILE_NAME"""
    environment = {"DISPATCH_TOKEN": "a-token-that-is-long-enough", "PYTHONHASHSEED": "random"}
    done = cli("export", "scl", ROOT / "examples/site.yaml", "--out", tmp_path / file_name, environment=environment)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / file_name).read_bytes() == (ROOT / "scl" / file_name).read_bytes()


def test_ratings_are_values_and_live_readings_are_not():
    document = Document(export("batteries: [bank]", BANK, "icd"))
    ((_, device),) = document.devices()
    nodes = document.nodes(device)
    texts = [nodes["ZBAT1"].find(f"{name}.setMag.f").text for name in ("AhrRtg", "BatVNom", "MaxBatA")]
    assert texts == ["150", "48", None]
    assert nodes["DSTO1"].find("OutEcpRef.setSrcRef").text == "@bank/DECP1"


def test_markup_in_the_sites_name_stays_text():
    site = BANK.replace("site: {", """site: {name: '<b a="1">&é', """)
    assert Document(export("batteries: [bank]", site)).root.find("IED").get("desc") == '<b a="1">&é'


def test_confrev_differs_wherever_the_members_do():
    revisions = {}
    for section in ("edition1: true", "edition1: false", "control_model: sbo_normal"):
        for control in Document(export(section)).root.iterfind(".//ReportControl"):
            data_set = control.find(f"../DataSet[@name='{control.get('datSet')}']")
            members = [[each.get(name) for name in ("lnClass", "lnInst", "doName", "fc")] for each in data_set]
            assert revisions.setdefault((control.get("datSet"), control.get("confRev")), members) == members
    assert len({revision for name, revision in revisions if name == "Meas"}) == 3


def test_confrev_rises_when_a_data_set_is_edited():
    """After changing a set's members, raise its revision in data_sets.csv and add the new line here."""
    released = {
        ("Meas", "1"): 2834447977,
        ("Status", "1"): 1828494560,
        ("Ac", "1"): 2344377517,
        ("Modes", "1"): 2934893852,
    }
    for row in read_table("data_sets.csv"):
        assert released[row["name"], row["revision"]] == zlib.crc32(row["members"].encode())


def _remove(root, path):
    for each in root.findall(path):
        each.getparent().remove(each)


def _node_type(root, node_class):
    return root.find(f".//LNodeType[@lnClass='{node_class}']")


def _swap_oper(root):
    oper = root.xpath("//DAType[BDA/@name='Check']")[0]
    oper.insert(1, oper[2])


def _unmark_extension(root):
    _remove(root, ".//DA[@name='dataNs']")


FAULTS = {
    "ChaWMax is mandatory": lambda root: _remove(_node_type(root, "DSTO"), "DO[@name='ChaWMax']"),
    "Proxy is mandatory": lambda root: _remove(_node_type(root, "LPHD"), "DO[@name='Proxy']"),
    "lnNs must be": lambda root: _remove(root, ".//DA[@name='lnNs']"),
    "ldNs must be": lambda root: _remove(root, ".//DA[@name='ldNs']"),
    "is not ordinal": lambda root: root.xpath("//EnumVal[.='running']")[0].set("ord", "12"),
    "Watts: the class has no such": lambda root: _node_type(root, "DBAT").find("*[@name='Watt']").set("name", "Watts"),
    "give it a dataNs": _unmark_extension,
    "which does not exist": lambda root: root.find(".//FCDA").set("doName", "Volt"),
    "the order must be ctlVal, origin": _swap_oper,
    "at most 64 characters": lambda root: root.find("IED").set("name", "G" * 62),
    "q is mandatory": lambda root: _remove(root, ".//DOType[@cdc='MV']/DA[@name='q']"),
    "is not a control model": lambda root: setattr(root.find(".//DA[@name='ctlModel']/Val"), "text", "direct"),
    "needs db and dbRef": lambda root: _remove(root, ".//DOType[@cdc='APC']/DA[@name='dbRef']"),
    "just one of these": lambda root: _remove(_node_type(root, "DWGC"), "DO[@name='WSpt']"),
    "there is no DOType": lambda root: _remove(root, ".//DOType[@cdc='DPL']"),
}


@pytest.fixture(scope="module")
def sound_file():
    root = Document(export("batteries: [bank]")).root
    _remove(root, ".//LN[@lnClass='FSCH']")  # to be quick
    return root


@pytest.mark.parametrize("message", FAULTS)
def test_the_checker_finds_what_other_checkers_miss(namespaces, sound_file, message):
    root = copy.deepcopy(sound_file)
    FAULTS[message](root)
    assert any(message in fault for fault in Checker(Document(etree.tostring(root)), namespaces).faults())


def test_the_checker_accepts_an_independent_file(namespaces):
    assert Checker(Document(shared("iec61850/example-battery.icd")), namespaces).faults() == []
