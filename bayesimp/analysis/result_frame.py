"""A frame of results that holds numbers in full, and prints them as a paper would."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from bayesimp.analysis.display import as_words
from bayesimp.files.wording import require_library

_MARKDOWN = re.compile(r"[\\|*`$]|<(?=[A-Za-z/!])|(?<!\w)_|\](?=\()")


class ResultFrame(pd.DataFrame):
    """Text, HTML, Markdown and LaTeX get four figures and p-values such as <0.001.

    A format of your own, such as `float_format`, is honoured instead.
    """

    @property
    def _constructor(self) -> type:
        return ResultFrame

    def _shown(self, options: dict) -> pd.DataFrame:
        own = options.keys() & {"float_format", "formatters", "floatfmt"}
        return pd.DataFrame(self) if own else as_words(self)

    def __repr__(self) -> str:
        return self.to_string(max_rows=pd.get_option("display.max_rows"))

    def _repr_html_(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{self.to_html(border=0)}</div>'

    def to_string(self, buf: Any = None, **options: Any) -> Any:
        return self._shown(options).to_string(buf, **options)

    def to_html(self, buf: Any = None, **options: Any) -> Any:
        return self._shown(options).to_html(buf, **options)

    def to_markdown(self, buf: Any = None, **options: Any) -> Any:
        frame = self._shown(options)
        if options.pop("index", True):
            frame = frame.reset_index()

        def escaped(value: Any) -> Any:
            return _MARKDOWN.sub(r"\\\g<0>", value) if isinstance(value, str) else value

        options.setdefault("disable_numparse", "floatfmt" not in options)
        return (
            frame.map(escaped).rename(columns=escaped).to_markdown(buf=buf, index=False, **options)
        )

    def to_latex(self, buf: Any = None, **options: Any) -> Any:
        options.setdefault("escape", True)
        text = self._shown(options).to_latex(**options)
        if options["escape"]:  # LaTeX's usual font prints other signs in their place
            text = re.sub(
                r"(?m)^(?!\\begin).*", lambda line: re.sub("[<>|]", r"$\g<0>$", line[0]), text
            )
        if buf is None:
            return text
        _ = (
            buf.write(text)
            if hasattr(buf, "write")
            else Path(buf).write_text(text, encoding="utf-8")
        )
        return None

    def to_excel(self, excel_writer: Any, **options: Any) -> None:
        """A label that begins with = stays text, unless you bring a writer or an engine."""
        if isinstance(excel_writer, pd.ExcelWriter) or "engine" in options:
            return pd.DataFrame(self).to_excel(excel_writer, **options)
        require_library("xlsxwriter", "Writing Excel")
        plain = {"options": {"strings_to_formulas": False, "strings_to_urls": False}}
        with pd.ExcelWriter(excel_writer, engine="xlsxwriter", engine_kwargs=plain) as writer:
            return pd.DataFrame(self).to_excel(writer, **options)
