"""The exception for bad input, and the one-line form of any other."""


class InputError(ValueError):
    """Bad input. The message is one line naming the file, the key or line, and the remedy."""


def brief(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}".removesuffix(": ")
