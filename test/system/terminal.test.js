import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import t from 'tap'
import { createDatabase } from '../support/database.js'

const database = await createDatabase('create table plain (id int primary key)')

// Node cannot make a terminal.
const IN_A_TERMINAL = `
import os, pty, signal, sys
pid, terminal = pty.fork()
if pid == 0:
    os.execv(sys.argv[1], sys.argv[1:])
def wait_for(text):
    seen = b''
    while text not in seen:
        seen += os.read(terminal, 4096)
wait_for(b'is listening')
os.kill(pid, signal.SIGHUP)
wait_for(b'"reloaded"')
os.close(terminal)
print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`

t.test('in a terminal, SIGHUP reloads the server, and closing the terminal stops it', async (t) => {
  const serve = ['dist/src/cli/main.js', 'serve', '--db', database.url, '--port', '0']
  const args = ['-c', IN_A_TERMINAL, process.execPath, ...serve]
  const { stdout } = await promisify(execFile)('python3', args, { timeout: 60_000 })
  t.equal(stdout.trim(), '0')
})
