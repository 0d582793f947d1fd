"""Those at the far end: a reader who takes each delivery from the outbox, and a desk with a webhook."""

import csv
import hashlib
import json
import re
import shutil
from collections import Counter

from indexfarm import Farm
from tools.soak.deployment import Deployment

_DAY = re.compile(r"(?P<day>\d{4}-\d\d-\d\d)_r(?P<revision>\d+)")


class Clients:
    def __init__(self, farm: Deployment, seen: Counter) -> None:
        self._farm = farm
        self._seen = seen
        self._taken: dict[tuple[str, str], dict[str, bytes]] = {}
        self._compared: set[tuple[str, str]] = set()

    def take_deliveries(self) -> None:
        for folder in sorted(self._farm.outbox.glob("[!.]*/*")):
            files = {path.name: path.read_bytes() for path in folder.iterdir()}
            shutil.rmtree(folder)
            listed = {
                name: facts["sha256"] for name, facts in json.loads(files["manifest.json"])["files"].items()
            }
            found = {
                name: hashlib.sha256(files[name]).hexdigest() for name in files.keys() - {"manifest.json"}
            }
            assert found == listed, f"{folder} is not whole."
            key = (folder.parent.name, folder.name)
            self._seen["deliveries that came twice" if key in self._taken else "deliveries"] += 1
            assert self._taken.setdefault(key, files) == files, f"{folder} came again, with other content."

    def are_owed_something(self) -> bool:
        """By the farm's own account."""
        unsent = self._farm.sql("SELECT 1 FROM message WHERE state IN ('waiting', 'refused')")
        behind = """
            SELECT 1 FROM publication LEFT JOIN outbox_position USING (index_id)
            WHERE publication.id > coalesce(publication_id, 0)
        """
        return bool(unsent or self._farm.sql(behind))

    def untold(self) -> set[str]:
        """The holds and the restatements of which the webhook has not heard."""
        runs = self._farm.sql("SELECT id, state FROM run WHERE kind = 'correction'")
        events = {"held": "hold-{}-1", "published": "restatement-{}"}
        due = {events[state].format(run) for run, state in runs if state in events}
        return due - {message["id"] for message in self._farm.webhook.messages}

    def check(self, calm: Farm, first_days: dict[str, str], restated: set[tuple[str, str]]) -> None:
        """No delivery is missing or differs. `restated` has each correction's reason with each index."""
        self.take_deliveries()
        for key in self._taken.keys() - self._compared:
            self._compare_with_the_record(*key)
        for index, first_day in first_days.items():
            levels = calm.levels(index)
            expected = dict(zip(levels["date"].dt.strftime("%Y-%m-%d"), levels["level"], strict=True))
            delivered = self._latest_levels(index)
            missing = {day for day in expected if day >= first_day} - delivered.keys()
            assert not missing, f"{index} was not delivered for {sorted(missing)}."
            wrong = [day for day, level in delivered.items() if level != expected[day]]
            assert not wrong, f"The last delivery of {index} for {wrong} has not the calm farm's level."
        manifests = (json.loads(files["manifest.json"]) for files in self._taken.values())
        noticed = {(one["reason"], one["index"]) for one in manifests if "reason" in one}
        assert noticed == restated, f"Notices are missing, or too many: {noticed ^ restated}."

    def count_messages(self) -> None:
        ids = Counter(message["id"] for message in self._farm.webhook.messages)
        self._seen["messages"] = len(ids)
        self._seen["messages that came twice"] = ids.total() - len(ids)
        self._seen["messages not taken at a try"] = len(self._farm.webhook.requests) - ids.total()

    def _compare_with_the_record(self, index: str, name: str) -> None:
        """So nothing went out that a failover has since taken from the record."""
        self._compared.add((index, name))
        if re.fullmatch(r"notice_run\d+", name):
            return
        assert _DAY.fullmatch(name), f"{index}/{name} met other content under its name."
        files = self._taken[index, name]
        manifest = json.loads(files["manifest.json"])
        out = self._farm.outbox.with_name("compared")
        again = self._farm.cluster.farm.deliver(index, date=manifest["date"], as_of=manifest["run"], out=out)
        assert again["files"] == manifest["files"], f"{index}/{name} differs from what the record gives."

    def _latest_levels(self, index: str) -> dict[str, float]:
        names = [found for id, name in self._taken if id == index and (found := _DAY.fullmatch(name))]
        names.sort(key=lambda found: int(found["revision"]))
        latest = {found["day"]: self._taken[index, found[0]]["levels.csv"] for found in names}
        return {
            day: float(next(csv.DictReader(data.decode().splitlines()))["level"])
            for day, data in latest.items()
        }
