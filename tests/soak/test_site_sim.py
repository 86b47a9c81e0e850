"""A short form of the whole-site simulation, and the proof that it can find a fault."""

import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tools.site_sim.process import Process
from tools.site_sim.promises import Promise
from tools.site_sim.story import dump, event_kinds, explore, load, replay, shrink

ROOT = Path(__file__).parents[2]
# A process that ends while its remote driver is dialling leaves a coroutine of anyio's unstarted.
pytestmark = pytest.mark.filterwarnings("ignore:coroutine .connect_tcp")
STORIES = sorted((Path(__file__).parent / "stories").glob("*.yaml"))


def test_random_sites_keep_every_promise():
    tally = Counter()
    for seed in range(1, 41):
        outcome = explore(seed)
        if outcome.broken:
            failure = shrink(outcome)
            pytest.fail(f"seed {seed}: {failure.broken}\n{dump(failure.story)}")
        tally += outcome.tally
    assert [kind for kind in event_kinds() if not tally[kind]] == []
    assert tally["checks with power"] > 4000
    assert tally["starts"] > 100 and tally["refused starts"] > 10


@pytest.mark.parametrize("path", STORIES, ids=lambda path: path.stem)
def test_a_story_that_once_broke_a_promise_keeps_it(path):
    story = load(path.read_text())
    outcome = replay(story)
    assert outcome.broken is None
    assert outcome.story == story


def test_a_seed_and_its_story_give_the_same_run():
    first = explore(7, 200)
    again = replay(load(dump(first.story)))
    assert (again.story, again.tally) == (first.story, first.tally)


def test_a_stop_that_is_acknowledged_and_dropped_is_found_and_told_in_a_few_events(monkeypatch):
    command = Process.command

    def dropping_stops(process, caller, unit, values, lasts_s):
        values = [(signal, False if signal == "run.stop" else value) for signal, value in values]
        command(process, caller, unit, values, lasts_s)

    monkeypatch.setattr(Process, "command", dropping_stops)
    outcomes = (explore(seed, 60) for seed in range(50))
    found = next(each for each in outcomes if each.broken and each.broken.promise is Promise.HELD)
    story = shrink(found).story
    assert len(story.events) <= 4
    assert replay(load(dump(story))).broken.promise is Promise.HELD
    monkeypatch.undo()
    assert replay(story).broken is None


def test_the_model_imports_nothing_of_the_gateway():
    script = "import sys, tools.site_sim.model; print([name for name in sys.modules if name.startswith('gateway')])"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == "[]\n"
