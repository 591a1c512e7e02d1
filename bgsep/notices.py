"""Warnings as records. Each run keeps one list of them; docs/outputs.md lists the codes."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """A sentence for the user, with a code for programs. One that is about the whole run has no times."""

    code: str
    text: str
    start_s: float | None = None
    end_s: float | None = None


def coded(code: str, texts: Iterable[str]) -> list[Notice]:
    """A notice for each different sentence."""
    return [Notice(code, text) for text in dict.fromkeys(texts)]
