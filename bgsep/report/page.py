"""Fill a report's template."""

from collections.abc import Mapping

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined


def render_page(package: str, template: str, values: Mapping[str, object]) -> bytes:
    """The page as UTF-8. `template` is in `package`'s templates folder, and extends "page.html"."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("bgsep.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # A file name that is not UTF-8 reaches Python with surrogates in it.
    return environment.get_template(template).render(values).encode("utf-8", "backslashreplace")
