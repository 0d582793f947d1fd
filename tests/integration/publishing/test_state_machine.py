"""Draws a desk's work in any order, and holds the farm to the plain model beside it.

MACHINE_EXAMPLES sets the number of examples on each database, and MACHINE_SEED the seed.
"""

import os
import shutil
from collections import Counter
from contextlib import suppress
from copy import deepcopy
from itertools import count

import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sqlmodel import select

from indexfarm import Farm, InputError
from indexfarm.models.inputs import head_version
from indexfarm.models.lifecycle import OutcomeState, RunKind
from indexfarm.models.published import Level, current_rows
from indexfarm.models.runs import Outcome, Run
from indexfarm.planning.request import Request
from indexfarm.planning.submit import submit
from indexfarm.scheduler.recovery import interrupt
from tests.integration.publishing import model
from tests.integration.publishing.model import BASE, DAYS, FUNDS, WEIGHTS, Word
from tests.integration.publishing.support import killed_correction

EXAMPLES = int(os.environ.get("MACHINE_EXAMPLES", "6"))
SEED = int(os.environ.get("MACHINE_SEED", "3"))
STEPS = 16
FIRST_DAYS = 4
SLIP = 100

funds = st.sampled_from(FUNDS)
places = st.integers(0, 11)
rarely = st.sampled_from([False, False, False, True])
sequels = st.sampled_from(["reject", "approve", "keep", "leave", "preview", "leave"])
"""What Bob does at once about a hold. Left to the other rules, few short examples would get to a decision."""
edits = st.lists(
    st.tuples(places, funds, st.sampled_from(["right", "right", "right", "slip", "same", "withdraw"])),
    min_size=1,
    max_size=2,
)


def frame(rows):
    cells = [(day, fund, number, number is None) for (day, fund), number in rows.items()]
    table = pd.DataFrame(cells, columns=["date", "id", "value", "withdrawn"]).astype({"value": float})
    return {"series": table if table["withdrawn"].any() else table.drop(columns="withdrawn")}


def pick(choices, place):
    return sorted(choices)[-1 - place % len(choices)]


class Desk(RuleBasedStateMachine):
    """Ann loads, runs and corrects. Bob decides."""

    def __init__(self, home, database_url, tally):
        super().__init__()
        self.home = home
        self.tally = tally
        self.ann = Farm(home, inline=True, user="ann", database_url=database_url)
        self.bob = Farm(home, inline=True, user="bob", database_url=database_url)
        self.numbers = count(1)
        self.rows = {BASE: 100}
        self.versions = {}
        """The rows, by data version."""
        self.levels = {}
        self.words = {}
        """The corrections that are not published, by run."""
        self.previews = {}
        self.kept = {}
        """For each index, the last day that it may publish, and the rows that it waits for."""
        self.holds = set()
        self.unfinished = set()
        self.resumable = set()
        self.defined = {"A", "MIX"}
        self.loaded = FIRST_DAYS
        self.second_approver = False
        self.has_left_days_alone = False
        self.has_accepted_findings = False
        self.is_sound = True

    def fresh_value(self, slip=False):
        """No two are equal, and any two are far enough apart to move a rounded level."""
        number = next(self.numbers)
        return round(100 + (number * 7 % 97) / 20, 2) * (SLIP if slip else 1)

    @initialize(second_approver=rarely, gap=st.sampled_from([(DAYS[1], "F"), (DAYS[2], "G"), None]))
    def publish_a_first_history(self, second_approver, gap):
        keys = [(day, fund) for day in DAYS[:FIRST_DAYS] for fund in FUNDS if (day, fund) != gap]
        for id in sorted(self.defined):
            self.ann.define(toml=model.definition(id))
        self.load({key: self.fresh_value() for key in keys})
        if second_approver:
            self.second_approver = True
            self.ann.policy(second_approver=True, reason="Four eyes")
        self.check(self.ann.run())

    # Input

    def load(self, rows):
        self.ann.load(frame(rows))
        self.rows |= rows
        self.release(rows)
        self.check()

    def release(self, rows):
        self.kept = {id: (day, keys) for id, (day, keys) in self.kept.items() if keys.isdisjoint(rows)}

    @precondition(lambda self: self.loaded < len(DAYS))
    @rule(odd=st.sampled_from(["slip", "gap", ""]), fund=funds, waits=rarely, sequel=sequels)
    def load_the_next_day(self, odd, fund, waits, sequel):
        day = DAYS[self.loaded]
        self.loaded += 1
        sent = [name for name in FUNDS if (odd, name) != ("gap", fund)]
        self.load({(day, name): self.fresh_value((odd, name) == ("slip", fund)) for name in sent})
        if not waits:
            self.follow_up(self.ann.run(), sequel)

    def gaps(self):
        """Not those that a correction is still to withdraw, which would then depend on when it is planned."""
        to_withdraw = {
            key for word in self.words.values() for key, new in word.changes.items() if new is None
        }
        return {(day, fund) for day in DAYS[: self.loaded] for fund in FUNDS} - self.rows.keys() - to_withdraw

    @precondition(lambda self: self.gaps())
    @rule(place=places, waits=rarely, sequel=sequels)
    def load_a_late_row(self, place, waits, sequel):
        self.load({pick(self.gaps(), place): self.fresh_value()})
        if not waits:
            self.follow_up(self.ann.run(), sequel)

    @rule(id=st.sampled_from(["NEW", "TOP", "A"]), runs=st.booleans())
    def define(self, id, runs):
        if id == "A":
            self.rows[BASE] = 100 + next(self.numbers)
            for word in self.words.values():
                word.overruled.add(BASE)
        self.ann.define(toml=model.definition(id, self.rows[BASE] if id == "A" else 100))
        self.defined.add(id)
        self.check()
        if runs:
            self.check(self.ann.run(id))

    @precondition(lambda self: max(self.levels.get("MIX", [""])) < model.REBALANCE)
    @rule()
    def announce(self):
        with suppress(InputError):
            self.ann.announce("MIX", month="2024-01", reason="As scheduled")
            self.tally["announced"] += 1
        self.check()

    # Runs

    @rule(place=places, only_one=st.booleans(), hold=rarely, killed=rarely)
    def close(self, place, only_one, hold, killed):
        named = [pick(self.defined, place)] if only_one else []
        if killed:
            submit(self.ann._workspace, RunKind.RUN, Request(indices=named, hold=hold))
            self.check()
        else:
            self.check(self.ann.run(*named, hold=hold))

    @rule(
        edits=edits, how=st.sampled_from(["", "", "hold", "hold", "kill", "interrupt"]), forward_only=rarely
    )
    def correct(self, edits, how, forward_only):
        """Mostly the latest rows, so that two corrections often meet."""
        stated = {}
        for place, fund, edit in edits:
            key = (DAYS[max(0, self.loaded - 1 - place % 3 - place // 10 * 4)], fund)
            if edit == "same" and key in self.rows:
                stated[key] = self.rows[key]
            elif edit == "withdraw" and key in self.rows and key[0] != model.START:
                stated[key] = None
            else:
                stated[key] = self.fresh_value(edit == "slip")
        self.give(frame(stated), stated, how, forward_only)

    @rule(how=st.sampled_from(["", "hold", "kill"]))
    def correct_the_definition(self, how):
        base = 100 + next(self.numbers)
        (path := self.home / "a.toml").write_text(model.definition("A", base))
        self.give(path, {BASE: base}, how, forward_only=False)

    def give(self, source, stated, how, forward_only):
        changes = {key: new for key, new in stated.items() if self.rows.get(key) != new}
        word = Word(next(self.numbers), changes, set(stated), forward_only)
        if how in ("kill", "interrupt"):
            run = killed_correction(self.ann, source, forward_only=forward_only)
            if how == "interrupt":
                interrupt(self.ann._workspace, run)
            self.words[run] = word
            self.check()
        else:
            result = self.ann.correct(source, reason="R", hold=how == "hold", forward_only=forward_only)
            self.words[result.run] = word
            self.check(result)

    @precondition(lambda self: self.unfinished | self.resumable)
    @rule(place=places, cancels=rarely)
    def resume(self, place, cancels):
        run = pick(self.unfinished | self.resumable, place)
        if cancels and run in self.unfinished:
            self.check(self.ann.cancel(run))
            return
        try:
            result = self.ann.resume(run)
        except InputError as error:
            assert "Nothing is left" in str(error) and self.words[run].overruled
            self.tally["overruled"] += 1
            self.check()
        else:
            if run in self.words and result.run != run:
                self.words[result.run] = deepcopy(self.words[run])
            self.check(result)

    # Decisions

    def follow_up(self, result, sequel):
        self.check(result)
        if result.run in self.holds:
            if sequel == "approve":
                self.approve(0, forward_only=False, looks=False)
            elif sequel == "preview":
                self.preview_an_approval(0)
            elif sequel != "leave":
                self.reject(0, keep=sequel == "keep")

    @precondition(lambda self: self.holds)
    @rule(place=places)
    def preview_an_approval(self, place):
        run = pick(self.holds, place)
        with suppress(InputError):
            self.previews[run] = self.bob.approve(run, dry_run=True).decision
        self.check()

    @precondition(lambda self: self.holds)
    @rule(place=places, forward_only=rarely, looks=st.booleans())
    def approve(self, place, forward_only, looks):
        """On a fresh preview, on an earlier one, or on what the hold showed."""
        run = pick(self.holds, place)
        shown = self.bob.status(run)
        before = deepcopy(self.levels)
        try:
            if looks:
                self.previews[run] = self.bob.approve(run, dry_run=True, forward_only=forward_only).decision
            result = self.bob.approve(run, reason="Agreed", forward_only=forward_only)
        except InputError as error:
            assert not (looks and "since the preview" in str(error))
            self.tally["refused"] += 1
            self.check()
            return
        self.has_accepted_findings |= bool(result.decision["accepted"])
        self.has_left_days_alone |= forward_only
        for index in result.indices if result.kind == "run" else ():
            self.kept.pop(index["index"], None)
        self.check(result, is_approval=True)
        done = {(id, day): self.levels[id].get(day) for id, day in self.differences(before)}
        if result.state == "held":
            self.tally["held again"] += 1
            assert not done and run not in self.previews
        elif run in self.previews:
            restated = {impact["index"] for impact in result.restated}
            listed = [
                one
                for one in self.previews[run]["levels"]
                if one["change"] == "new" or one["index"] in restated
            ]
            assert done == {(one["index"], one["date"]): one["new"] for one in listed}
            assert not (forward_only and restated)
        else:
            seen = {
                (one["index"], move["date"]): move["new"] for one in shown.restated for move in one["levels"]
            }
            ends = {index["index"]: index["last_day"] for index in shown.indices}
            for (id, day), new in done.items():
                is_closed_since = id in {index for index, _ in seen} and day > ends[id]
                assert (
                    seen.get((id, day), "unseen") == new or is_closed_since or day not in before.get(id, ())
                )
        self.tally["approved"] += 1

    @precondition(lambda self: self.holds and self.second_approver)
    @rule(place=places)
    def approve_her_own(self, place):
        with (
            Farm(self.home, inline=True, user="ANN", database_url=self.ann._config.database_url) as herself,
            pytest.raises(InputError, match=r"second approver|no longer"),
        ):
            herself.approve(pick(self.holds, place), reason="Myself")
        self.check()

    @precondition(lambda self: self.holds)
    @rule(place=places, keep=st.booleans())
    def reject(self, place, keep):
        run = pick(self.holds, place)
        keep &= run not in self.words
        shown = self.bob.reject(run, dry_run=True, keep_unpublished=keep)
        if shown.decision["refusal"]:
            assert "no longer" in shown.decision["refusal"]
            return
        result = self.bob.reject(run, reason="No", keep_unpublished=keep, seen=shown.decision["token"])
        withdrawn = {
            tuple(row["key"].split()) for row in shown.decision["withdrawn"] if row["table"] == "series"
        }
        for day, fund in withdrawn:
            for id, levels in self.levels.items():
                if fund in WEIGHTS[id] and day in levels and not self.has_left_days_alone:
                    assert levels[day] != pytest.approx(model.level(self.rows, id, day), abs=0.0051), (
                        "it is in use"
                    )
        self.rows = model.changed(self.rows, dict.fromkeys(withdrawn))
        if any(row["table"] == "definition" for row in shown.decision["withdrawn"]):
            self.rows[BASE] = round(self.levels["A"][model.START])
        self.has_left_days_alone |= any("stand" in warning for warning in result.warnings)
        for id in (
            index["index"] for index in shown.indices if index["state"] == "held" and run not in self.words
        ):
            self.kept.pop(id, None)
            awaited = {key for key in withdrawn if key[1] in WEIGHTS[id]}
            if keep and awaited and id in self.levels and id != "TOP":
                self.kept[id] = max(self.levels[id]), awaited
                self.tally["kept"] += 1
        self.tally["withdrawn"] += len(withdrawn)
        self.check()

    # The laws

    def differences(self, before):
        for id, levels in self.levels.items():
            old = before.get(id, {})
            yield from ((id, day) for day in old.keys() | levels if old.get(day) != levels.get(day))

    def check(self, result=None, is_approval=False):
        """`result` is that of the one run that may have published."""
        self.is_sound = False
        before = self.levels
        head = self.read_the_record()
        seen = self.versions.get(result.data_version, self.rows) if result else None
        word = self.words.get(result.run) if result else None
        if word and result.state == "published":
            seen = model.changed(seen, word.standing)
            self.apply(self.words.pop(result.run))
        self.versions.setdefault(head, dict(self.rows))

        stored = self.ann.data("series")
        keys = zip(stored["date"].dt.strftime("%Y-%m-%d"), stored["id"], strict=True)
        assert (
            dict(zip(keys, stored["value"], strict=True)) | {BASE: self.ann.show("A")["base_level"]}
            == self.rows
        )

        for id, day in self.differences(before):
            assert result is not None, "only a run publishes"
            if day in before.get(id, ()):
                assert is_approval or (result.kind != "run" and not self.second_approver)
                assert not (word and word.forward_only)
            if day in self.levels[id]:
                assert self.levels[id][day] == pytest.approx(model.level(seen, id, day), abs=0.0051)
                assert self.levels[id][day] < 1000 or self.has_accepted_findings
            else:
                assert day > model.last_day(seen, id)
        for id, (day, _) in self.kept.items():
            assert max(self.levels[id]) <= day
        if result is not None and not self.has_left_days_alone:
            self.check_whole_histories(result, seen, is_approval)
        self.is_sound = True

    def apply(self, word):
        self.rows = model.changed(self.rows, word.standing)
        self.release({key for key, new in word.standing.items() if new is not None})
        self.has_left_days_alone |= word.forward_only
        for other in self.words.values():
            if other.rank < word.rank:
                other.overruled |= word.stated - word.overruled

    def check_whole_histories(self, result, seen, is_approval):
        """A correction leaves no index on the old rows, and a close publishes all that it does not hold."""
        if result.kind == "run":
            ids = [index["index"] for index in result.indices if index["state"] in ("published", "unchanged")]
            for id in () if is_approval else ids:
                assert max(self.levels[id]) >= model.last_day(seen, id)
            ids = [] if is_approval else ids
        elif result.state == "published" and any(table["table"] == "series" for table in result.changes):
            ids = list(self.levels)
        else:
            ids = []
        for id in ids:
            expected = {day: model.level(seen, id, day) for day in self.levels[id]}
            assert self.levels[id] == pytest.approx(expected, abs=0.0051), id

    def read_the_record(self):
        with self.ann._workspace.database.reading() as session:
            levels = {id: current_rows(session, Level, id) for id in sorted(self.defined)}
            self.levels = {
                id: {str(row.date): row.level for row in rows} for id, rows in levels.items() if rows
            }
            self.holds = set(session.exec(select(Outcome.run_id).where(Outcome.state == OutcomeState.HELD)))
            runs = session.exec(select(Run.id, Run.state, Run.kind)).all()
            self.unfinished = {id for id, state, _ in runs if state in ("running", "interrupted")}
            ended = (
                id
                for id, state, kind in runs
                if kind == "correction" and state in ("superseded", "cancelled")
            )
            self.resumable = set(ended)
            return head_version(session)

    def teardown(self):
        """Whatever has happened, the desk can get back to the levels of the rows as they are."""
        try:
            if self.is_sound and self.levels:
                self.settle()
                self.tally["examples"] += 1
        finally:
            self.ann.close()
            self.bob.close()
            shutil.rmtree(self.home)

    def settle(self):
        for run in sorted(self.unfinished):
            self.check(self.ann.resume(run) if self.ann.status(run).finished is None else None)
        for run in sorted(self.holds & self.words.keys()):
            with suppress(InputError):
                self.bob.reject(
                    run, reason="Enough", seen=self.bob.reject(run, dry_run=True).decision["token"]
                )
        self.see_through(self.ann.run())
        if self.has_left_days_alone:
            self.see_through(self.ann.restate(*self.defined, reason="All of it"))
        self.read_the_record()
        for id in self.defined:
            days = [day for day in DAYS if day <= model.last_day(self.rows, id)]
            expected = {day: model.level(self.rows, id, day) for day in days}
            assert self.levels[id] == pytest.approx(expected, abs=0.0051), id

    def see_through(self, result):
        if result.state == "held":
            # What Bob has withdrawn is input of his, which a second approver does not let him pass.
            with Farm(self.home, inline=True, user="cy", database_url=self.ann._config.database_url) as third:
                result = third.approve(result.run, reason="Agreed")
        assert result.state == "published"


def test_each_row_and_each_published_day_is_as_in_the_model(database_url, tmp_path, request):
    homes = (tmp_path / str(number) for number in count())
    tally = Counter()

    @seed(SEED + bool(database_url))
    def new_desk():
        url = database_url and request.getfixturevalue("postgres").new_database()
        return Desk(next(homes), url, tally)

    drawn = settings(
        max_examples=EXAMPLES,
        stateful_step_count=STEPS,
        phases=[Phase.generate],
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    try:
        run_state_machine_as_test(new_desk, settings=drawn)
    finally:
        print(dict(tally))
    assert tally["examples"] >= EXAMPLES
