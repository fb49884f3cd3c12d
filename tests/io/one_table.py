"""One file through the table reader, as the reader of a folder sends each of its own."""

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.tables.reader import scan_table
from gasgrid_pypsa.io.tables.workbooks import only_source, sources_in


def read_table(path, columns):
    table = scan_table(only_source(path, sources_in(path)), columns)
    if table.faults:
        raise InputError(table.faults)
    return table.frame
