"""From what a user passes to `load`, `define` and `correct`, to the store."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqlmodel import select

from indexfarm.api.inputs.file_options import normalised, stated
from indexfarm.api.inputs.made_up import mixing_warnings
from indexfarm.api.inputs.uploads import Upload
from indexfarm.api.results import LoadResult
from indexfarm.catalog.definitions import MAX_DEFINITION_BYTES
from indexfarm.errors import InputError, suggestion
from indexfarm.marketdata.incoming import Incoming, ReadOptions, split_condition
from indexfarm.marketdata.reading import open_frame, open_paths
from indexfarm.marketdata.staging import Staged, stage
from indexfarm.models.inputs import SavedMapping
from indexfarm.planning.pins import head_snapshot
from indexfarm.scheduler import intake
from indexfarm.workspace import Workspace

if TYPE_CHECKING:
    from indexfarm.api.arguments import Source


def read_options(workspace: Workspace, given: Mapping[str, Any]) -> ReadOptions:
    """The given options, laid over those of the saved mapping that `mapping` names."""
    options = normalised(given)
    name = options.pop("mapping", None)
    if name is None:
        return ReadOptions(**options)
    mappings = saved_mappings(workspace)
    if name not in mappings:
        raise InputError(f"There is no saved mapping '{name}'.{suggestion(name, mappings)}")
    return _laid_over(ReadOptions(**mappings[name]), options)


def _laid_over(saved: ReadOptions, options: Mapping[str, Any]) -> ReadOptions:
    """What is given about a column, a word or a header replaces what is saved about it. The rest stays."""
    given = ReadOptions(**options)
    placed = {*given.columns, *given.constants}
    tested = {split_condition(text)[0].casefold() for text in given.where}
    kept_conditions = [text for text in saved.where if split_condition(text)[0].casefold() not in tested]
    return replace(
        replace(saved, **options),
        columns={**{c: label for c, label in saved.columns.items() if c not in placed}, **given.columns},
        constants={**{c: text for c, text in saved.constants.items() if c not in placed}, **given.constants},
        where=[*kept_conditions, *given.where],
        translate={
            column: {**saved.translate.get(column, {}), **given.translate.get(column, {})}
            for column in {**saved.translate, **given.translate}
        },
        scale={**saved.scale, **given.scale},
        missing=list(dict.fromkeys([*saved.missing, *given.missing])),
        attributes=list(dict.fromkeys([*saved.attributes, *given.attributes])),
    )


def saved_mappings(workspace: Workspace) -> dict[str, dict[str, Any]]:
    with workspace.database.reading() as session:
        return {
            saved.name: saved.options
            for saved in session.exec(select(SavedMapping).order_by(SavedMapping.name))
        }


def save_mapping(workspace: Workspace, name: str, options: ReadOptions) -> None:
    kept = stated(asdict(options))
    with workspace.database.exclusive() as session:
        session.merge(SavedMapping(name=name, options=kept, user=workspace.config.user))


def open_sources(sources: Sequence[Source], options: ReadOptions) -> Iterator[Incoming]:
    for source in sources:
        if isinstance(source, Upload):
            for incoming in open_paths([source.path], options):
                incoming.reading.name = source.as_sent(incoming.reading.name)
                yield incoming
        elif isinstance(source, str | os.PathLike):
            yield from open_paths([Path(source)], options)
        elif isinstance(source, Mapping):
            for table, frame in source.items():
                rows = open_frame(frame, replace(options, table=table), f"DataFrame {table}")
                yield from rows.with_attributes()
        elif options.table is None and options.form is None:
            raise InputError("Say which table the DataFrame holds, with table=...")
        else:
            yield from open_frame(source, options).with_attributes()


def load(
    workspace: Workspace, sources: Sequence[Source], options: ReadOptions, *, dry_run: bool, reason: str = ""
) -> LoadResult:
    if not sources:
        raise InputError("There is nothing to load.")
    act = intake.preview_load if dry_run else partial(intake.load, reason=reason)
    version, staged = act(workspace, lambda: open_sources(sources, options))
    return LoadResult(
        version=version,
        tables=staged.table_counts(),
        files=[asdict(r) for r in staged.readings],
        warnings=[*staged.warnings(), *mixing_warnings(workspace)],
    )


def definition_texts(paths: Sequence[str | os.PathLike[str]]) -> dict[str, str]:
    """The TOML of files, and of those in folders, by path."""
    texts = {}
    for given in map(Path, paths):
        if "\n" in str(given):
            raise InputError("That is text, and no file's name. In Python, give it as toml=...")
        found = sorted(given.glob("*.toml")) if given.is_dir() else [given]
        if not found:
            raise InputError(f"There is no .toml file in {given}.")
        for path in found:
            try:
                with path.open("rb") as file:
                    data = file.read(MAX_DEFINITION_BYTES + 1)
                if len(data) > MAX_DEFINITION_BYTES:
                    raise InputError(
                        f"{path} is larger than a definition may be: {MAX_DEFINITION_BYTES:,} bytes."
                    )
                texts[str(path)] = data.decode(
                    "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
                )
            except OSError as error:
                raise InputError(f"{path} cannot be read: {error.strerror}.") from None
            except UnicodeDecodeError as error:
                line = data.count(b"\n", 0, error.start) + 1
                raise InputError(f"{path}, line {line}: not UTF-8. Save the definition as UTF-8.") from None
    return texts


def stage_correction(
    workspace: Workspace, sources: Sequence[Source], options: ReadOptions, *, forward_only: bool = False
) -> tuple[int, Staged]:
    """The changed rows and definitions, and the version that they were compared with.

    A definition that is stored already may not be published yet, so `forward_only` keeps it, to be dated.
    """
    if not sources:
        raise InputError("There is nothing to correct.")
    paths = (source for source in sources if isinstance(source, str | os.PathLike))
    definitions = [path for path in paths if Path(path).suffix.lower() == ".toml"]
    rows = [source for source in sources if not any(source is path for path in definitions)]
    version, snapshot = head_snapshot(workspace)
    staged = stage(snapshot, open_sources(rows, options), correcting=True)
    if definitions:
        texts = definition_texts(definitions)
        _, staged.definitions = intake.stage_definitions(workspace, texts, unchanged_too=forward_only)
    return version, staged
