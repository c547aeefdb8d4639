import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { credential } from '../../credential.js'
import type { Question } from '../../model/question.js'
import { watchOf } from '../../model/reading.js'
import { type Asked, type Language, SNIPPETS } from '../../model/snippets.js'
import { Copyable } from '../controls/copyable.js'
import { Menu } from '../controls/menu.js'
import { WhenFinished } from './when-finished.js'

export function CodeMenu({ question, request }: { question: Question; request: URL }): VNode {
  const [language, setLanguage] = useState<Language>('curl')
  const asked = askedBy(question, request)
  return (
    <Menu label="Code" class="opens" width={600}>
      {() => (
        <WhenFinished>
          <div class="actions">
            {(Object.keys(SNIPPETS) as Language[]).map((each) => (
              <button
                type="button"
                aria-pressed={each === language}
                onClick={() => setLanguage(each)}
              >
                {each}
              </button>
            ))}
          </div>
          <Copyable name="Code" text={SNIPPETS[language](asked)} />
          {asked.needsToken && (
            <p class="hint">Put your key or token in the environment variable ROWSTREAM_TOKEN.</p>
          )}
        </WhenFinished>
      )}
    </Menu>
  )
}

function askedBy(question: Question, url: URL): Asked {
  const needsToken = credential.get() !== ''
  if (question.view.current) return { url: watchOf(question, url), needsToken, method: 'watch' }
  return { url, needsToken, method: question.view.live ? 'live' : 'rows' }
}
