"""Writes a site as a settings file."""


def lines_of(keys):
    for key, value in keys.items():
        if isinstance(value, dict):
            yield from lines_of({f"{key}.{inner}": item for inner, item in value.items()})
        elif isinstance(value, list):
            yield from (f"{key} = {item}" for item in value)
        else:
            yield f"{key} = {str(value).lower() if isinstance(value, bool) else value}"


def shop(*origins, **keys):
    """The site "shop", for the host shop.test."""
    keys = {"hosts": ["shop.test"], "origins": list(origins), **keys}
    return "\n".join(["[site shop]", *lines_of(keys), ""])
