from varstok_tts.text.markup.directions import BadDirection as BadPause

__all__ = ["BadPause"]
