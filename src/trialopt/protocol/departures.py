"""The protocol as a real trial held it: with its skipped and extra looks, and the committee's choices."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby

from ..basics import limits
from ..basics.errors import StudyError, suggest
from ..model.observation import OVERRUN, Record
from ..model.schedule import Milestone, Slot
from .base import Look, Protocol, Rule
from .procedures.final import FinalTest
from .procedures.graph_test import GraphTest
from .procedures.multi_stage import MultiStageTest
from .rules.committee import Continued, Dropped
from .rules.futility import Futility
from .rules.selection import NoteSelected
from .rules.sequence import Retire, StopOnRejection, StopWithoutLevel, Tally

_LOOK = re.compile(r"look(\d{1,2})([a-z]?)")
_AT_EVERY_LOOK = (StopOnRejection, Retire, StopWithoutLevel)


def as_held(protocol: Protocol, record: Record) -> tuple[Protocol, list[str]]:
    """With a sentence for each look that departs from the design."""
    slots = _slots(protocol, [stage for stage in record.stages if stage != OVERRUN])
    sentences = _sentences(protocol, slots)
    if sentences:
        protocol = rearranged(
            protocol, slots, tests_among(protocol, slots, {key[:2] for key in record.entries})
        )
    return _with_choices(protocol, record), sentences


# Which looks were held.


def _slots(protocol: Protocol, given: list[str]) -> list[Slot]:
    """Those that have results, and then those of the design that are still to come."""
    planned = {look.milestone.name: Slot(look.milestone, at) for at, look in enumerate(protocol.looks)}
    for stage in given:
        if stage not in planned:
            _check_extra(protocol, stage, list(planned))
    names = (
        sorted({*planned, *given}, key=_order)
        if given and not planned.keys() >= set(given)
        else list(planned)
    )
    last = max(map(names.index, given), default=0)
    names = [
        x for at, x in enumerate(names) if x in given or at >= last or not _may_skip(protocol, planned[x])
    ]
    if len(names) > 2 * limits.LOOKS:
        raise StudyError(f"has more than {2 * limits.LOOKS} looks. Leave out those without a test.")
    slots: list[Slot] = []
    for is_planned, run in groupby(names, planned.__contains__):
        some = list(run)
        if is_planned:
            slots += [planned[name] for name in some]
            continue
        # Extra looks are spread between their neighbors. Their bounds follow what they really have.
        start = slots[-1].milestone.fraction if slots else 0.0
        step = (planned[names[names.index(some[-1]) + 1]].milestone.fraction - start) / (len(some) + 1)
        slots += [Slot(Milestone(x, start + step * at, unplanned=True), None) for at, x in enumerate(some, 1)]
    return slots


def _order(stage: str) -> tuple[float, str]:
    match = _LOOK.fullmatch(stage)
    return (int(match[1]), match[2]) if match else (float("inf"), "")


def _may_skip(protocol: Protocol, slot: Slot) -> bool:
    is_sequential = isinstance(protocol.test, GraphTest | MultiStageTest)
    return slot.milestone.name == "futility" or (is_sequential and not slot.milestone.early)


def _check_extra(protocol: Protocol, stage: str, planned: list[str]) -> None:
    test, schedule = protocol.test, protocol.setup.schedule
    if not (_LOOK.fullmatch(stage) and isinstance(test, GraphTest | MultiStageTest) and len(planned) > 1):
        raise StudyError(f"is not a stage of this design. {suggest(stage, planned)}", stage)
    if isinstance(test, MultiStageTest):
        why = "its stages and their weights are fixed in advance"
    elif schedule.spending_times or any(testing.is_stated for testing in test.testing):
        why = "it states a bound, a share or a spending time for each look, and has no function for another"
    else:
        return
    raise StudyError(
        f"is a look that this design does not have ({', '.join(planned)}), and {why}. A test there would "
        "break the level. If nothing was tested or changed at it, leave it out.",
        stage,
    )


def _sentences(protocol: Protocol, slots: Sequence[Slot]) -> list[str]:
    held = {slot.planned for slot in slots}
    skipped = "The level still holds, since that look could only have stopped the trial for futility."
    if isinstance(protocol.test, GraphTest):
        skipped = "The level still holds: what it would have spent is left for the later looks."
        skipped = (
            "The level still holds, with one chance fewer to reject." if protocol.test.given else skipped
        )
    elif isinstance(protocol.test, MultiStageTest):
        skipped = (
            "Its stage is analyzed with the next, as one stage with the weight of both, and the later bounds "
            "stay as planned. So the level still holds."
        )
    extra = (
        "The level still holds, since the spending function gives its bound from the information that it has."
    )
    sentences = [
        f"'{x.milestone.name}' was not held. {skipped}"
        for at, x in enumerate(protocol.looks)
        if at not in held
    ]
    sentences += [f"'{x.milestone.name}' is an extra look. {extra}" for x in slots if x.planned is None]
    if sentences and not isinstance(protocol.test, FinalTest | MultiStageTest):
        sentences.append("That is so only if the results so far did not decide when to look.")
    return sentences


def tests_among(
    protocol: Protocol, slots: Sequence[Slot], given: Collection[tuple[str, ...]]
) -> dict[str, tuple[int, ...]]:
    """Of the hypotheses that skip some look. An extra look tests those that are `given` there."""
    setup, tests = protocol.setup, {}
    has_extra = setup.plan.hypotheses.several_endpoints and any(slot.planned is None for slot in slots)
    everywhere = dict.fromkeys(setup.names if has_extra else (), tuple(range(len(protocol.looks))))
    for name, planned in (everywhere | dict(setup.schedule.tested_at)).items():
        last = next(
            at for at, slot in enumerate(slots) if slot.planned is not None and slot.planned >= planned[-1]
        )
        is_moved = slots[last].planned != planned[-1] and (slots[last].milestone.name, name) in given
        if is_moved and isinstance(protocol.test, GraphTest) and protocol.test.given:
            raise StudyError(
                f"tests '{name}' in place of its last test, which was not held. Its bound is stated for that "
                "look, and would not keep the level at this one. Give that look's results, or name it under "
                "dropped.",
                slots[last].milestone.name,
            )
        earlier = (
            at
            for at, (milestone, index) in enumerate(slots[:last])
            if index in planned or (index is None and (milestone.name, name) in given)
        )
        tests[name] = (*earlier, last)
    return tests


def rearranged(protocol: Protocol, slots: Sequence[Slot], tested_at: dict[str, tuple[int, ...]]) -> Protocol:
    """The protocol with just these looks. An extra one has no futility bound and none of the `rules`."""
    setup, test = protocol.setup, protocol.test
    if setup.schedule.milestones:
        setup = replace(setup, schedule=setup.schedule.held_at(slots, tested_at))
    test = test.held_at(slots, tested_at) if isinstance(test, GraphTest) else test.held_at(slots)
    usual = {type(rule): rule for kind in _AT_EVERY_LOOK for rule in protocol.rules if isinstance(rule, kind)}
    looks = []
    for at, (milestone, planned) in enumerate(slots):
        rules = (*usual.values(), Tally(None)) if planned is None else protocol.looks[planned].rules
        tally = Tally(slots[at + 1].milestone if at + 1 < len(slots) else None)
        looks.append(Look(milestone, tuple(tally if isinstance(rule, Tally) else rule for rule in rules)))
    return replace(protocol, setup=setup, test=test, looks=tuple(looks))


# What the committee chose.


def _with_choices(protocol: Protocol, record: Record) -> Protocol:
    if not (record.dropped or record.continued):
        return protocol
    for key, by_stage in {"dropped": record.dropped, "continued": record.continued}.items():
        for stage, names in by_stage.items():
            _check_choice(protocol, record, stage, names, key)
    looks = [Look(look.milestone, _rules(look, record)) for look in protocol.looks]
    absent = {stage: without_results(protocol, record, stage) for stage in record.dropped}
    return replace(protocol, looks=tuple(looks), absent=absent)


def _check_choice(protocol: Protocol, record: Record, stage: str, names: tuple[str, ...], key: str) -> None:
    hypotheses, place = protocol.setup.plan.hypotheses, f"{stage}.{key}"
    by_arms = isinstance(protocol.test, FinalTest) and hypotheses.has_arms
    if not (by_arms or isinstance(protocol.test, GraphTest | MultiStageTest)):
        raise StudyError(
            "needs a design whose test is known to keep its level then: group_sequential, multi_stage, or "
            "one for arms. To go on after a futility bound, use --override-futility.",
            place,
        )
    if stage == OVERRUN or (key == "continued" and stage == protocol.looks[-1].milestone.name):
        raise StudyError("comes after the end of the trial. Give it under the look that decided it.", place)
    known = dict.fromkeys([*protocol.setup.names, *hypotheses.cells.named_arms])
    for name in names:
        if name not in known:
            raise StudyError(
                f"'{name}' is no hypothesis or arm of this design. {suggest(name, known)}", place
            )
        if key == "continued" and name in record.dropped.get(stage, ()):
            raise StudyError(f"names '{name}', which is also dropped. Remove one.", place)


def _rules(look: Look, record: Record) -> tuple[Rule, ...]:
    stage, rules = look.milestone.name, list(look.rules)
    dropped = [Dropped(record.dropped[stage])] if stage in record.dropped else []
    if stage in record.continued:
        binding = tuple(rule for rule in rules if isinstance(rule, Futility) and rule.binding)
        place = next(
            (at for at, rule in enumerate(rules) if isinstance(rule, Retire | NoteSelected)), len(rules)
        )
        rules.insert(place, Continued(record.continued[stage], binding, record.dropped.get(stage, ())))
    return (*dropped, *rules)


def without_results(protocol: Protocol, record: Record, stage: str) -> tuple[str, ...]:
    hypotheses, dropped = protocol.setup.plan.hypotheses, record.dropped[stage]
    given = {key[1] for key in record.entries if key[0] == stage}
    return tuple(
        name
        for name in protocol.setup.names
        if (name in dropped or hypotheses[name].arm in dropped)
        and name not in given
        and not given.issuperset(hypotheses.weights(name))
        and (hypotheses.named or hypotheses.has_arms or name != "full" or "treatment" not in given)
    )
