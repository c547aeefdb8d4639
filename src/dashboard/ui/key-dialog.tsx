import type { VNode } from 'preact'
import { credential } from '../credential.js'
import { Dialog } from './controls/dialog.js'

interface Props {
  reason: string
  onChange(): void
  onClose(): void
}

export function KeyDialog({ reason, onChange, onClose }: Props): VNode {
  const use = (form: HTMLFormElement): void => {
    credential.set(new FormData(form).get('key') as string)
    onChange()
  }
  return (
    <Dialog title="Key or token" onClose={onClose}>
      <form method="dialog" class="stack" onSubmit={({ currentTarget }) => use(currentTarget)}>
        <p class="hint">{reason} What you enter is kept until you close this tab.</p>
        <input
          name="key"
          type="password"
          autofocus
          autocomplete="off"
          aria-label="API key or JWT"
          placeholder="API key or JWT"
          pattern="\s*[!-~]*\s*"
          title="Printable ASCII, without spaces"
          defaultValue={credential.get()}
        />
        <button class="primary">Use it</button>
      </form>
    </Dialog>
  )
}
