from varstok.files.containers import is_tagged_synthetic

__all__ = ["is_tagged_synthetic"]
