"""A torch module to one ONNX file, checked against torch."""

from export.model import ExportError, export_model, read_learned, to_onnx

__all__ = ["ExportError", "export_model", "read_learned", "to_onnx"]
