"""Speech corpora: one reader for each layout, all giving the same utterances."""

from varstok_recipes.corpora.corpus import Corpus, Utterance
from varstok_recipes.corpora.download import download_librispeech, download_libritts
from varstok_recipes.corpora.manifest import write_manifest
from varstok_recipes.corpora.reading import read_corpus

__all__ = ["Corpus", "Utterance", "download_librispeech", "download_libritts", "read_corpus", "write_manifest"]
