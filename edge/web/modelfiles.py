"""The model file and the one before it, changed so that a crash at any step loses neither.

A new model is first made whole under the name `next`. `commit` copies the present one to `previous`, and then renames
`next`. If `next` is still there at a start, that is simply done again.
"""

import os
from collections.abc import Iterable
from pathlib import Path

from edge.errors import InputError
from edge.files import write_whole
from edge.hub.replanning import same_building
from edge.locate import load_model
from edge.site import Site


class ModelFiles:
    def __init__(self, path: Path) -> None:
        self.path, self.previous = path, path.with_name(f"{path.stem}.previous.onnx")
        self.next, self.upload = (path.with_name(f".{path.stem}.{word}.onnx") for word in ("next", "upload"))

    def commit(self) -> None:
        """Make `next` the model, if it exists."""
        if self.next.exists():
            if self.path.exists() and (present := self.path.read_bytes()) != self.next.read_bytes():
                write_whole(self.previous, present)
            self.next.replace(self.path.resolve())

    def restore(self) -> None:
        """Swap the model and the previous one."""
        if not self.previous.exists():
            raise InputError("there is no previous model; fit one, or upload one")
        load_model(self.previous)
        write_whole(self.next, self.previous.read_bytes())
        self.commit()

    def accept_upload(self, sites: Iterable[Site]) -> None:
        """Commit the file `upload`, if it is a sound model of one of these sites, which a hub can run."""
        try:
            model = load_model(self.upload)
        except InputError as error:
            raise InputError(str(error).replace(f"{self.upload}:", "the uploaded file")) from None
        if (sites := list(sites)) and not any(same_building(model.site, site) for site in sites):
            raise InputError(f"that is a model of {model.site.name!r}, not of {sites[0].name!r}; choose another file")
        if model.features.signal == "cir":
            raise InputError("that model was fitted to a channel sounder; fit one to this hub's survey")
        with open(self.upload, "rb") as file:
            os.fsync(file.fileno())
        self.upload.replace(self.next)
        self.commit()
