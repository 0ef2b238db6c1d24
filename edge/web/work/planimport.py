"""A plan from ESPresense-companion's configuration, by the trainer's importer."""

import os
import tempfile
from pathlib import Path
from typing import Any

from edge.errors import InputError
from edge.site import read_site, site_to_dict
from edge.web.work.jobs import DONE, Job

IMPORT_S = 90.0  # Far longer than the largest plan takes, and within the page's patience.


def import_plan(configuration: bytes) -> tuple[dict[str, Any], list[str]]:
    """The site as the editor sends one, and the importer's warnings. The file may hold secrets, and is not kept."""
    with tempfile.TemporaryDirectory() as folder:  # Only this user can open it.
        (file := Path(folder, "config.yaml")).write_bytes(configuration)
        job = Job(["import", file, "--out", Path(folder, "site")])
        job.wait(IMPORT_S)
        progress, place = job.progress(), folder + os.sep
        if progress["state"] != DONE:
            raise InputError(progress["problem"].replace(place, "") or "the import took too long; try a smaller file")
        warnings = [text.removeprefix(f"{file}: ").replace(place, "") for text in progress["warnings"]]
        return site_to_dict(read_site(Path(folder, "site", "site.toml"))), warnings
