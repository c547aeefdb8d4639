// A request as code. A credential is never in it: the code takes one from the environment.

export interface Asked {
  url: URL
  needsToken: boolean
  /** Which of the client's methods reads it. Only `rows` comes to an end. */
  method: 'rows' | 'live' | 'watch'
}

export const SNIPPETS = { curl, JavaScript: javaScript, Python: python }
export type Language = keyof typeof SNIPPETS

/** The URL in single quotes, with nothing in it that a language, or curl itself, would act on. */
function literal({ href }: URL): string {
  const escape = (character: string): string => `%${character.charCodeAt(0).toString(16)}`
  const pathAt = href.indexOf('/', 'https://'.length)
  return `'${href.slice(0, pathAt)}${href.slice(pathAt).replace(/['\\[\]{}]/g, escape)}'`
}

function curl({ url, needsToken, method }: Asked): string {
  const words = ['curl', '--fail-with-body']
  if (method !== 'rows') words.push('-N')
  if (needsToken) words.push('-H "Authorization: Bearer $ROWSTREAM_TOKEN"')
  words.push("-H 'Accept: application/x-ndjson'", literal(url))
  return words.join(' ')
}

function javaScript({ url, needsToken, method }: Asked): string {
  const options = needsToken ? '{ mutators: [bearer(process.env.ROWSTREAM_TOKEN)] }' : ''
  const item = method === 'watch' ? 'rows' : 'row'
  return [
    `import { ${needsToken ? 'bearer, ' : ''}createClient } from 'rowstream/client'`,
    '',
    `const client = createClient(${options})`,
    `const url = ${literal(url)}`,
    `for await (const ${item} of client.${method}(url)) console.log(${item})`,
  ].join('\n')
}

/** A result that ends is read as one array, which does not parse if it was cut short. */
function python({ url, needsToken, method }: Asked): string {
  const ends = method === 'rows'
  const headers = [`'Accept': 'application/${ends ? 'json' : 'x-ndjson'}'`]
  if (needsToken) headers.push("'Authorization': 'Bearer ' + os.environ['ROWSTREAM_TOKEN']")
  const loop = ends
    ? ['for row in json.load(response, parse_float=Decimal):', '    print(row)']
    : ['for line in response:', '    print(json.loads(line, parse_float=Decimal), flush=True)']
  return [
    needsToken ? 'import json, os' : 'import json',
    'from decimal import Decimal',
    'from urllib.request import Request, urlopen',
    '',
    `url = ${literal(url)}`,
    `headers = {${headers.join(', ')}}`,
    'with urlopen(Request(url, headers=headers)) as response:',
    ...loop.map((line) => `    ${line}`),
  ].join('\n')
}
