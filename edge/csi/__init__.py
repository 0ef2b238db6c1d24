"""Bytes to features: capture files, Nexmon datagrams, frames, cleaning and the CIR."""

from edge.csi.capture import pcap_header, pcap_records, read_capture, stream_capture
from edge.csi.checked import FrameAssembler, assemble_frames, parse_datagrams, path_features, pool, read_frames
from edge.csi.datagrams import Datagrams
from edge.csi.fingerprints import Fingerprints
from edge.csi.frames import Frames
from edge.csi.readings import FeatureSettings, Readings

__all__ = [
    "Datagrams",
    "FeatureSettings",
    "Fingerprints",
    "FrameAssembler",
    "Frames",
    "Readings",
    "assemble_frames",
    "parse_datagrams",
    "path_features",
    "pcap_header",
    "pcap_records",
    "pool",
    "read_capture",
    "read_frames",
    "stream_capture",
]
