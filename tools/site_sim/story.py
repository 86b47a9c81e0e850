"""A site and what happens to it: making one from a seed, playing it, shortening it, and keeping it in a file."""

import copy
import dataclasses
import importlib
import pkgutil
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import accumulate
from typing import Any

import yaml

from tools.site_sim import events
from tools.site_sim.callers import CALLERS
from tools.site_sim.events.event import Dice, Event
from tools.site_sim.events.surroundings import Wait
from tools.site_sim.model import NOMINAL_HZ
from tools.site_sim.promises import Broken
from tools.site_sim.sites import SiteData, random_site
from tools.site_sim.world import World, new_world

EVENTS_PER_SEED = 500


@dataclass(frozen=True)
class Story:
    site: SiteData
    frequency_hz: float = NOMINAL_HZ
    events: list[Event] = field(default_factory=list)


@dataclass(frozen=True)
class Outcome:
    story: Story
    """As far as it was played, without the events that were not possible."""
    broken: Broken | None
    tally: Counter[str]


@cache
def event_kinds() -> dict[str, type[Event]]:
    kinds = {}
    for module in pkgutil.iter_modules(events.__path__):
        for name, kind in vars(importlib.import_module(f"{events.__name__}.{module.name}")).items():
            if isinstance(kind, type) and issubclass(kind, Event) and (kind.weight or kind.weight_while_down):
                kinds[name] = kind
    return dict(sorted(kinds.items()))


def explore(seed: int, count: int = EVENTS_PER_SEED) -> Outcome:
    dice = Dice(seed)
    story = Story(random_site(dice), dice.choice((NOMINAL_HZ, NOMINAL_HZ, 49.5, 50.5)))
    with new_world(story.site, story.frequency_hz) as world:
        return _play(world, story, _drawn(dice, world, count))


def replay(story: Story) -> Outcome:
    with new_world(story.site, story.frequency_hz) as world:
        return _play(world, story, story.events)


def _drawn(dice: Dice, world: World, count: int) -> Iterator[Event]:
    """Swarm testing: each seed has its own choice of callers and of kinds of event, and its own mix of them."""
    dice.callers = ["operator", *dice.sample(list(CALLERS), dice.randint(1, 5))]
    kinds = list(event_kinds().values())
    emphasis = {kind: 1.0 if kind.essential else dice.choice((0.0, 0.0, 0.5, 1.0, 3.0)) for kind in kinds}
    running = list(accumulate(emphasis[kind] * kind.weight for kind in kinds))
    down = list(accumulate(emphasis[kind] * kind.weight_while_down for kind in kinds))
    for _ in range(count):
        yield dice.choices(kinds, cum_weights=running if world.process else down)[0].draw(dice, world)


def _play(world: World, story: Story, coming: Iterable[Event]) -> Outcome:
    played: list[Event] = []
    broken = None
    try:
        for event in coming:
            if event.is_possible(world):
                played.append(event)
                world.tally[type(event).__name__] += 1
                if not isinstance(event, Wait):
                    world.checks.disturbed()
                event.happen(world)
                world.check()
    except Broken as error:
        broken = Broken(error.promise, error.how.replace(f"{world.machine.site_file.parent}/", ""))
    return Outcome(replace(story, events=played), broken, world.tally)


def shrink(failure: Outcome) -> Outcome:
    """Take out all that it fails in the same way without."""

    def still_fails(story: Story) -> bool:
        nonlocal failure
        outcome = replay(story)
        if outcome.broken is None or _gist(outcome) != _gist(failure):
            return False
        failure = outcome
        return True

    size = len(failure.story.events)
    while size := size // 2:
        for end in range(len(failure.story.events), 0, -size):
            kept = failure.story.events
            if end <= len(kept):
                still_fails(replace(failure.story, events=kept[: max(end - size, 0)] + kept[end:]))
    while any(map(still_fails, _simpler(failure.story))):
        pass
    return failure


def _gist(outcome: Outcome) -> str:
    return re.sub(r"-?[0-9]+", "", str(outcome.broken))


def _simpler(story: Story) -> Iterator[Story]:
    for gap in range(3):  # one event, or two that belong together, such as a kill and a start
        for at in range(len(story.events) - gap):
            yield replace(story, events=[each for i, each in enumerate(story.events) if i not in (at, at + gap)])
    paths: list[tuple[str, ...]] = [(key,) for key in story.site if key not in ("site", "batteries", "history")]
    paths += [("site", "master_timeout_s")]
    paths += [("batteries", name) for name, entry in story.site["batteries"].items() if "unit" not in entry]
    paths += [("batteries", name, key) for name in story.site["batteries"] for key in ("watchdog_s", "lag_s")]
    for *parents, key in paths:
        site = part = copy.deepcopy(story.site)
        for parent in parents:
            part = part[parent]
        if key in part:
            del part[key]
            yield replace(story, site=site)
    for at, event in enumerate(story.events):
        for each in dataclasses.fields(event):
            if each.default is not dataclasses.MISSING and each.name in _given(event):
                plainer = replace(event, **{each.name: each.default})
                yield replace(story, events=[*story.events[:at], plainer, *story.events[at + 1 :]])


def dump(story: Story) -> str:
    def flow(data: object) -> str:
        return yaml.safe_dump(data, default_flow_style=True, sort_keys=False, width=1000).strip()

    lines = ["site:"]
    for key, section in story.site.items():
        if key == "batteries":
            lines += ["  batteries:", *(f"    {name}: {flow(entry)}" for name, entry in section.items())]
        else:
            lines.append(f"  {key}: {flow(section)}")
    lines += [f"frequency_hz: {story.frequency_hz}", "events:"]
    lines += [f"  - {type(event).__name__}: {flow(_given(event))}" for event in story.events]
    return "\n".join(lines) + "\n"


def load(text: str) -> Story:
    data = yaml.safe_load(text)
    told = [event_kinds()[name](**values) for event in data["events"] for name, values in event.items()]
    return Story(data["site"], data.get("frequency_hz", NOMINAL_HZ), told)


def _given(event: Event) -> dict[str, Any]:
    values = dataclasses.asdict(event)
    return {each.name: values[each.name] for each in dataclasses.fields(event) if values[each.name] != each.default}
