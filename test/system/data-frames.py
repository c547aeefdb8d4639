"""Prints, as JSON, the totals that each library finds in the files NAME.parquet, .feather and .arrows.

The arguments are NAME, and then the columns to add up. Of `rows`, it also gives the first `tokens`.
"""
import json
import sys

import pandas
import polars
import pyarrow.compute
import pyarrow.ipc
import pyarrow.parquet

name, *columns = sys.argv[1:]
parquet, feather, arrows = (f'{name}.{end}' for end in ['parquet', 'feather', 'arrows'])

frames = {
    'pandas.read_parquet': pandas.read_parquet(parquet),
    'pandas.read_feather': pandas.read_feather(feather),
    'polars.read_parquet': polars.read_parquet(parquet),
    'polars.read_ipc': polars.read_ipc(feather),
    'polars.read_ipc_stream': polars.read_ipc_stream(arrows),
}
tables = {
    'pyarrow.parquet.read_table': pyarrow.parquet.read_table(parquet),
    'pyarrow.ipc.open_file': pyarrow.ipc.open_file(feather).read_all(),
    'pyarrow.ipc.open_stream': pyarrow.ipc.open_stream(arrows).read_all(),
}

found = {}
for reader, frame in frames.items():
    found[reader] = {'rows': len(frame), **{column: frame[column].sum() for column in columns}}
for reader, table in tables.items():
    table.validate(full=True)
    totals = {column: pyarrow.compute.sum(table[column]).as_py() for column in columns}
    found[reader] = {'rows': len(table), **totals}
if name == 'rows':
    firsts = {reader: list(frame['tokens'][0]) for reader, frame in frames.items()}
    firsts |= {reader: table['tokens'][0].as_py() for reader, table in tables.items()}
    for reader, tokens in firsts.items():
        found[reader]['tokens'] = tokens
# A decimal becomes a string with all its digits.
print(json.dumps(found, default=str))
