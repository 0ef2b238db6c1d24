"""Other programs' plans and surveys, as ours."""

from trainer.importing.choices import Choices
from trainer.importing.espresense import import_espresense
from trainer.importing.fingerprints import import_tables

__all__ = ["Choices", "import_espresense", "import_tables"]
