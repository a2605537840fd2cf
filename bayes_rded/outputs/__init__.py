"""Write results so that nothing is lost: neither earlier results, nor a user's own files."""

from bayes_rded.outputs.moves import atomic_file, check_writable, staged_directory
from bayes_rded.outputs.ownership import check_replaceable
from bayes_rded.outputs.tables import (
    check_table_file,
    from_spreadsheet_text,
    write_csv,
    write_json,
    write_table,
)

__all__ = [
    "atomic_file",
    "check_replaceable",
    "check_table_file",
    "check_writable",
    "from_spreadsheet_text",
    "staged_directory",
    "write_csv",
    "write_json",
    "write_table",
]
