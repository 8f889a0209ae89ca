class VarstokError(ValueError):
    """Input that cannot be used. The message is one line with the cause and the remedy.

    Example:
        >>> from varstok import Tokens
        >>> try:
        ...     tokens = Tokens.load("absent.vtok")
        ... except VarstokError as error:
        ...     message = str(error)
    """
