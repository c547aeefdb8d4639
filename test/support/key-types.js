/** By column: its value for `n`. Neighbours differ by less than a driver's own values can show. */
export const KEYS = {
  instant: "timestamptz '2024-03-01 10:00:00.123Z' + n * interval '1 microsecond'",
  clock: "timestamp '2024-03-01 10:00:00.123' + n * interval '1 microsecond'",
  day: "(array['-infinity', '0044-03-15 BC', '2024-03-01', 'infinity'])[n]::date",
  time: "time '10:00' + n * interval '1 microsecond'",
  span: "interval '-1 month 2 days' + n * interval '1 microsecond'",
  flag: 'n > 2',
  bytes: "decode('00ff5c0' || n, 'hex')",
  document: "jsonb_build_object('n', 9007199254740992 + n)",
  amount: '1 + n * 1e-30',
  big: '9007199254740992 + n',
  double: "1 + n * float8 '2.220446049250313e-16'",
  single: "(1 + n * float8 '1.1920929e-7')::float4",
  special: "(array['-Infinity', '0', 'Infinity', 'NaN'])[n]::float8",
  mood: '(enum_range(null::mood))[n]',
  stamp: "(timestamptz '2024-03-01Z' + n * interval '1 microsecond')::stamp",
  words: `array['a,"b', null, n::text]`,
  flags: 'array[n > 2, n % 2 = 0]',
  blobs: "array[decode('0' || n, 'hex')]",
  doubles: "array[1 + n * float8 '2.220446049250313e-16']",
  amounts: 'array[1 + n * 1e-30]',
  instants: "array[timestamptz '2024-03-01Z' + n * interval '1 microsecond']",
  period: "tstzrange('2024-03-01Z', timestamptz '2024-03-02Z' + n * interval '1 microsecond')",
  pair: "row(n > 2, timestamptz '2024-03-01Z' + n * interval '1 microsecond')::pair",
  padded: "('a' || n)::char(5)",
  bits: 'n::bit(3)',
  network: "('10.0.' || n || '.0/24')::cidr",
}
const columns = Object.entries(KEYS).map(
  ([name, value]) => `case when n > 0 then ${value} end as ${name}`,
)

/** Makes the table `keys`, in which each of those columns has ties and NULLs. */
export const KEYS_TABLE = `
  create type mood as enum ('sad', 'calm', 'glad', 'wild');
  create type pair as (flag bool, instant timestamptz);
  create domain stamp as timestamptz;
  create table keys as select id, ${columns}
    from generate_series(1, 15) id, lateral (select id * 7 % 5 as n) as numbers;
  alter table keys add primary key (id);
  ${Object.keys(KEYS)
    .map((name) => `create index on keys (${name}, id);`)
    .join('')}`
