"""Prints, as JSON, what LibreOffice finds in each file: null, or a list of sheets.

With --repair first, it opens them as it does when its user agrees to a repair.
"""
import json
import os
import subprocess
import sys
import time

import uno
from com.sun.star.beans import PropertyValue
from com.sun.star.connection import NoConnectException
from com.sun.star.uno import Exception as OfficeException

PIPE = f'pipe,name=rowstream{os.getpid()};urp;'
REPAIR = {'RepairPackage': True, 'FilterName': 'Calc MS Excel 2007 XML'}


def desktop_of(office):
    local = uno.getComponentContext()
    resolver = local.ServiceManager.createInstance('com.sun.star.bridge.UnoUrlResolver')
    while office.poll() is None:
        try:
            remote = resolver.resolve(f'uno:{PIPE}StarOffice.ComponentContext')
            return remote.ServiceManager.createInstance('com.sun.star.frame.Desktop')
        except NoConnectException:
            time.sleep(0.2)
    raise RuntimeError('LibreOffice did not start.')


def values_of(used):
    rows = [list(cells) for cells in used.getDataArray()]
    for row, cells in enumerate(rows):
        for column, value in enumerate(cells):
            # In text of several lines, the array has a placeholder for each tab.
            if isinstance(value, str) and '\n' in value:
                cells[column] = used.getCellByPosition(column, row).String
    return rows


def sum_of(sheet, used, column):
    """What a SUM formula over the column gives, in a cell beside the table."""
    extent = used.RangeAddress
    cells = sheet.getCellRangeByPosition(column, 0, column, extent.EndRow)
    formula = sheet.getCellByPosition(extent.EndColumn + 1, 0)
    formula.Formula = f'=SUM({cells.AbsoluteName})'
    return formula.Value


def describe(document, index):
    sheet = document.Sheets[index]
    used = sheet.createCursor()
    used.gotoEndOfUsedArea(True)
    columns = range(used.RangeAddress.EndColumn + 1)
    filters = document.getPropertyValue('UnnamedDatabaseRanges')
    return {
        'rows': values_of(used),
        'shown': [sheet.getCellByPosition(column, 1).String for column in columns],
        'sums': [sum_of(sheet, used, column) for column in columns],
        'bold': sheet.getCellByPosition(0, 0).CharWeight > 100,
        'frozen': document.CurrentController.hasFrozenPanes(),
        'filtered': filters.hasByTable(index) and filters.getByTable(index).AutoFilter,
    }


def read(desktop, file, options):
    url = uno.systemPathToFileUrl(os.path.abspath(file))
    properties = tuple(PropertyValue(Name=name, Value=value) for name, value in options.items())
    try:
        document = desktop.loadComponentFromURL(url, '_blank', 0, properties)
    except OfficeException:
        return None
    if document is None:
        return None
    sheets = [describe(document, index) for index in range(len(document.Sheets))]
    document.close(True)
    return sheets


repairs = sys.argv[1] == '--repair'
files = sys.argv[2:] if repairs else sys.argv[1:]
profile = uno.systemPathToFileUrl(os.path.abspath('profile'))
office = subprocess.Popen(
    ['soffice', f'-env:UserInstallation={profile}', '--headless', f'--accept={PIPE}'],
    stdout=subprocess.DEVNULL,
)
desktop = desktop_of(office)
try:
    print(json.dumps([read(desktop, file, REPAIR if repairs else {}) for file in files]))
finally:
    desktop.terminate()
    office.wait()
