import { writeFileSync } from 'node:fs'
import { createDatabase, roleName } from './database.js'
import { scratchFolder } from './files.js'

export const partner = roleName()
/** The second is past what a double can hold. */
const ORGS = { acme: '7', globex: '9007199254740993' }

/** Two partners, each of whom may see its own half of the sales. */
export const createPartnersDatabase = (more = '') =>
  createDatabase(`
    create table sales as
      select n as id, (array[${Object.values(ORGS)}])[n % 2 + 1] as org, repeat('x', 1000) as padding
      from generate_series(1, 40000) n;
    alter table sales add primary key (id), enable row level security;
    create policy own on sales
      using (org = (select (current_setting('request.jwt.claims')::json ->> 'org')::int8));
    create view me as
      select current_user::text as role, current_setting('request.jwt.claims', true) as claims;
    create role ${partner}; grant select on sales, me to ${partner}; ${more}`)

/** The JSON of a partner's named key. */
export const keyOf = (name, org = ORGS[name]) =>
  `{"name": "${name}", "key": "${name}-key", "role": "${partner}", "claims": {"org": ${org}}}`
export const as = (name) => ({ 'x-api-key': `${name}-key` })

/** Writes a configuration file with each key on a line of its own, from line 2 on. */
export function configFile(keys, others = {}, file = `${scratchFolder()}/rowstream.json`) {
  const rest = JSON.stringify({ links: { secret: 's'.repeat(32) }, ...others }).slice(1)
  writeFileSync(file, `{"apiKeys": [\n${keys.join(',\n')}\n],\n${rest}`)
  return file
}

export async function makeLink(server, url, headers) {
  return (await server.post('/links', 'application/json', JSON.stringify({ url }), headers)).json
    .url
}
