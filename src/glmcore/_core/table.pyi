capsule: object
addresses: dict[str, int]

def message(status: int) -> str: ...
