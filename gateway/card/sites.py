"""The gateway runs a copy of the card's site file, and a copy is kept only if it can be run."""

import json
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gateway.card.files import SITE, find, site_files
from gateway.card.machine import Machine, set_symlink
from gateway.card.status import set_facts
from gateway.common.errors import InputError
from gateway.secondary.alarms.table import alarm_text
from gateway.store.folder import sync_to_disk, write_whole

_NOTICE = "site-file"
_KEPT = 5  # after a roll-back, the newest may have keys that the older release lacks


@dataclass(frozen=True)
class ValidatedSite:
    """The name, mode and warnings of a site file that passed validation."""

    name: str
    mode: str
    warnings: list[str]


def choose_site(machine: Machine) -> str | None:
    """Select the card's site file, or the last good copy if the release in use cannot run it.

    Return the site's name, or None if there is no good file.
    """
    site = _choose(machine)
    facts = [f'Site: "{site.name}", in {site.mode} mode'] if site else []
    set_facts(
        machine, "1-site", facts + [f"Warning: {warning}" for warning in (site.warnings if site else ())]
    )
    return site.name if site else None


def is_refused(machine: Machine) -> bool:
    """Whether the card's own site file was rejected at the last selection."""
    return (machine.notices / f"{_NOTICE}.txt").exists()


def _choose(machine: Machine) -> ValidatedSite | None:
    try:
        chosen = _take_from_card(machine)
    except (InputError, OSError) as error:
        problem = str(error).replace(f"{machine.card}/", "").rstrip(".")
    else:
        machine.notice(_NOTICE, None)
        return chosen
    for copy in _copies(machine):
        with suppress(InputError, OSError):
            chosen = _validate(machine, copy)
            _use(machine, copy)
            machine.notice(_NOTICE, alarm_text("site-file", case="card", why=problem))
            return chosen
    machine.site.unlink(missing_ok=True)
    machine.notice(_NOTICE, alarm_text("site-file", case="none-good", why=problem))
    return None


def _take_from_card(machine: Machine) -> ValidatedSite:
    path = find(machine.card, SITE)
    if path is None:
        raise InputError(f"{SITE} is not on the card. Put it beside config.txt.")
    files, copies = site_files(path), _copies(machine)
    if copies and _files_in(copies[0]) == files:
        chosen = _validate(machine, copies[0])
        _use(machine, copies[0])
        return chosen
    draft = machine.site.with_name("draft")
    shutil.rmtree(draft, ignore_errors=True)
    for name, data in files.items():
        write_whole(draft / name, data, 0o600)
    for each in (draft, *draft.rglob("*")):
        machine.share(each)
        sync_to_disk(each)
    chosen = _validate(machine, draft)
    _use(machine, draft.rename(draft.with_name(str(int(copies[0].name) + 1 if copies else 1))))
    for old in copies[_KEPT - 1 :]:
        shutil.rmtree(old, ignore_errors=True)
    return chosen


def _copies(machine: Machine) -> list[Path]:
    """Return the folders of the kept copies, newest first."""
    numbered = (path for path in machine.site.parent.glob("*") if path.name.isdecimal())
    return sorted(numbered, key=lambda path: -int(path.name))


def _files_in(copy: Path) -> dict[str, bytes]:
    return {str(path.relative_to(copy)): path.read_bytes() for path in copy.rglob("*") if path.is_file()}


def _use(machine: Machine, copy: Path) -> None:
    if machine.site.resolve() != copy.resolve():
        set_symlink(machine.site, Path(copy.name))


def _validate(machine: Machine, copy: Path) -> ValidatedSite:
    answer = machine.ask_release("vet", SITE, folder=copy)
    try:
        found = json.loads(answer)
        return ValidatedSite(found["name"], found["mode"], found["warnings"])
    except (ValueError, KeyError, TypeError):
        raise OSError("the site file could not be checked") from None
