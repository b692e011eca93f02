"""`dcplan init`: a prescription for a case, to edit."""

from __future__ import annotations

import argparse
import os
import sys

from planning.cli.reply import Reply
from planning.errors import InputError
from planning.formats import templates
from planning.formats.containers.folder import atomic_file
from planning.progress import printable


def run(arguments: argparse.Namespace) -> Reply:
    """Write the prescription."""
    if arguments.out is None:
        print(templates.yaml_text(templates.template_for(arguments.case)), end="")
        return Reply()
    file = arguments.out.expanduser()
    if file.is_dir() or not file.suffix:
        file /= "prescription.yaml"
    if file.suffix.lower() not in templates.SUFFIXES:
        raise InputError(f"{file}: the name must end in one of {', '.join(templates.SUFFIXES)}")
    if os.path.lexists(file) and not arguments.overwrite:
        raise InputError(f"{file} already exists; choose another name, or pass --overwrite")
    template = templates.template_for(arguments.case)
    with atomic_file(file, overwrite=True) as partial:
        remarks = template.remarks + templates.write_template(template, partial)
    for line in [*remarks, f"Wrote {file}. Edit it, then plan with --rx."]:
        print(printable(line), file=sys.stderr)
    return Reply()
