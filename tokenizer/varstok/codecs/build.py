"""The one place that turns a config into a network."""

from varstok.codecs.base import Codec
from varstok.config import SourceFilterConfig, TokenizerConfig


def build_codec(config: TokenizerConfig) -> Codec:
    """An untrained codec."""
    if isinstance(config.network, SourceFilterConfig):
        from varstok.codecs.source_filter.codec import SourceFilterCodec

        return SourceFilterCodec(config)
    from varstok.codecs.waveform.codec import WaveformCodec

    return WaveformCodec(config)
