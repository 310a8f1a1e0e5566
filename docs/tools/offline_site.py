"""A Sphinx extension: equations that need no network, and docstrings that are plain text."""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.python import PythonLexer
from sphinx.application import Sphinx


def write_mathml(translator: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, where MathJax would be fetched from the internet."""
    is_block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if is_block else "inline")
    translator.body.append(f'<div class="math-wrapper">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def escape_markup(*arguments: Any) -> None:
    """In the docstrings, |x| is a magnitude, and no substitution. Examples are left as they are."""
    lines, is_example = arguments[-1], False
    for number, line in enumerate(lines):
        is_example = line.lstrip().startswith(">>>") or (is_example and bool(line.strip()))
        if not is_example:
            lines[number] = re.sub(r"(?<!\\)\|", r"\\|", line)


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.add_lexer("snakemake", PythonLexer)
    app.connect("autodoc-process-docstring", escape_markup)
    return {"parallel_read_safe": True}
