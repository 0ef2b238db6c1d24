"""Recording a survey from a running hub, for the web page and for the terminal."""

from edge.survey.recorder import Recorder
from edge.survey.senders import Senders

__all__ = ["Recorder", "Senders"]
