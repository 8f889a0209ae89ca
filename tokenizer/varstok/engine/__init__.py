"""Runs torch networks on ONNX Runtime, for inference on a CPU. The torch code stays their only definition."""
