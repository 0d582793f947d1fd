"""What each track and bucket holds of a month's eligible bonds: as selected and capped, or as announced."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, as_day, positions_in
from indexfarm.conventions.columns import NAMED, looked_up, some_of
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError
from indexfarm.methods.announcements import Announcement, lapsed_findings
from indexfarm.methods.bond import marks
from indexfarm.methods.bond.doubts import Doubts
from indexfarm.methods.bond.marks import announcement_of, cap_column, shards
from indexfarm.methods.bond.rebalance.composition import Composition
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.fields.caps import cap_factors
from indexfarm.methods.fields.settings import Cap
from indexfarm.methods.steps import Json, Work


@dataclass(frozen=True, eq=False)
class Allotment:
    """Arrays have a row for each bond of the composition."""

    track: str
    owner: str
    """The label whose faces it has: its own, or for a bucket without caps those of what it is a part of."""
    owners_faces: Floats
    within: Flags | None = None
    """The owner's bonds that it may hold. None for the owner itself."""
    counted: Flags | None = None
    """For a track: the bonds that its weights depend on."""
    findings: list[Finding] = field(default_factory=list)
    problem: str | None = None

    @property
    def faces(self) -> Floats:
        return self.owners_faces if self.within is None else self.owners_faces * self.within


class Allotments:
    """Needs `Month.composition_inputs`, and `tracks` and `buckets` in its settings."""

    def __init__(self, work: Work, selection_day: date, rebalance_day: date) -> None:
        self.composition = Composition(work.table("members"), shards(work, "terms"))
        self.doubts = Doubts(shards(work, "doubts"))
        self.tracks: Json = work.settings["tracks"]
        self._buckets: Json = work.settings["buckets"]
        self._work = work
        self._selection_day = selection_day
        self._rebalance_day = rebalance_day
        self._known: dict[str, Allotment] = {}

    def __getitem__(self, label: str) -> Allotment:
        """One that has a problem holds nothing."""
        if label not in self._known:
            try:
                self._known[label] = self._of_track(label) if label in self.tracks else self._of_bucket(label)
            except CalculationError as error:
                track = label if label in self.tracks else self[self._buckets[label]["of"]].track
                nothing = np.zeros(len(self.composition.ids))
                self._known[label] = Allotment(track, label, nothing, problem=str(error))
        return self._known[label]

    def _of_track(self, track: str) -> Allotment:
        announcement = announcement_of(self._work, track)
        return self._announced(track, announcement) if announcement else self._selected(track)

    def _selected(self, track: str) -> Allotment:
        settings = self.tracks[track]
        selection = settings["selection"]
        error = self.doubts.rule_error(selection)
        if error:
            raise CalculationError(error)
        composition = self.composition
        selected = composition.marked(track, marks.SELECTED)
        faces = composition.faces(selected, selection)
        faces, findings = self._capped(faces, settings, selection, composition.table)
        return Allotment(
            track, track, faces, counted=composition.counted(selected, selection), findings=findings
        )

    def _announced(self, track: str, announcement: Announcement) -> Allotment:
        composition = self.composition
        rows = positions_in(announcement.ids, composition.ids)
        if (rows < 0).any():
            unknown = announcement.ids.filter(rows < 0)
            raise CalculationError(
                f"Announced for {self._rebalance_day}, but with no terms in bonds by the Selection Day "
                f"{self._selection_day}: {some_of(unknown[:NAMED].to_pylist(), len(unknown))}. "
                "Restore them, or use `announce --amend`."
            )
        members = composition.marked(track, marks.MEMBER)
        faces = np.zeros(len(members))
        faces[rows] = announcement.faces
        lapsed = announcement.ids.filter(~members[rows]).to_pylist()
        findings = list(self._departures(track, announcement, lapsed))
        return Allotment(
            track, track, faces * (members & ~composition.faulty), counted=members, findings=findings
        )

    def _departures(self, track: str, announcement: Announcement, lapsed: list[str]) -> Iterator[Finding]:
        """Where the announcement, what is held, and what the data would now select differ."""
        yield from lapsed_findings(self._rebalance_day, lapsed, "repaid, in default or removed by then")
        faces = np.zeros(len(self.composition.ids))
        with suppress(CalculationError):  # The data would select nothing, which the findings then say.
            faces = self._selected(track).faces
        differences = announcement.differences(self.composition.ids.filter(faces > 0), faces[faces > 0])
        would_leave = sorted(set(differences.would_leave) - set(lapsed))
        yield from replace(differences, would_leave=would_leave).findings(self._rebalance_day)

    def _of_bucket(self, label: str) -> Allotment:
        settings = self._buckets[label]
        narrowing = settings["narrowing"]
        whole = self[settings["of"]]
        problem = whole.problem or self._narrowed[narrowing]["error"]
        if problem:
            raise CalculationError(problem)
        bits = np.frombuffer(self._narrowed[narrowing]["passes"], np.uint8)
        within = np.unpackbits(bits, count=len(self.composition.ids)).view(np.bool_)
        if whole.within is not None:
            within = within & whole.within
        if not settings["caps"]:
            return Allotment(whole.track, whole.owner, whole.owners_faces, within)
        faces, findings = self._capped(
            whole.owners_faces * within, settings, narrowing, self._work.table("cap fields")
        )
        return Allotment(whole.track, label, faces, findings=findings)

    @cached_property
    def _narrowed(self) -> dict[str, Json]:
        return {row["label"]: row for row in self._work.table("narrowed").to_pylist()}

    def _capped(
        self, faces: Floats, settings: Json, label: str, fields: pa.Table
    ) -> tuple[Floats, list[Finding]]:
        """Caps go by the Selection Day's market values, and scale the faces."""
        caps = [Cap.model_validate(cap) for cap in settings["caps"]]
        if not caps:
            return faces, []
        values = faces * self.composition.dirty * self._rates(faces > 0, settings["currency"])
        columns = {cap.by: fields[cap_column(label, cap.by)] for cap in caps}
        factors, findings = cap_factors(values, self.composition.ids, caps, columns, self._selection_day)
        return faces * factors, [replace(finding, date=self._rebalance_day) for finding in findings]

    def _rates(self, held: Flags, quote: str) -> Floats:
        currency = self.composition.currency
        rates = np.zeros(len(currency.names))
        for code in np.unique(currency.codes[held]).tolist():
            base = currency.names[code]
            rates[code] = self._fx.rates(base, quote, np.array([as_day(self._selection_day)])).values[0]
            if np.isnan(rates[code]):
                raise CalculationError(
                    f"There is no {base}/{quote} FX rate in fx on or before the Selection Day "
                    f"{self._selection_day}, which the caps need."
                )
        return looked_up(rates, currency.codes)

    @cached_property
    def _fx(self) -> FxTable:
        return self._work.prepared("fx", FxTable)
