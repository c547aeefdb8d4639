import type { VNode } from 'preact'
import { FILE_FORMATS, inFormat } from '../../model/file-formats.js'
import type { Question } from '../../model/question.js'
import { Menu } from '../controls/menu.js'
import { WhenFinished } from './when-finished.js'

interface Props {
  question: Question
  request: URL
  onDownload(url: URL): void
}

export function DownloadMenu({ question, request, onDownload }: Props): VNode {
  return (
    <Menu label="Download" class="primary opens" width={300}>
      {(close) => (
        <WhenFinished>
          <div class="list">
            {FILE_FORMATS.map((format) => (
              <a
                class="item"
                href={inFormat(request, format, question.source.name).href}
                download=""
                title={format.about}
                onClick={(event) => {
                  event.preventDefault()
                  onDownload(new URL(event.currentTarget.href))
                  close()
                }}
              >
                <span>{format.label}</span> <small>.{format.name}</small>
              </a>
            ))}
          </div>
          <p class="hint">Every matching row, with these columns and in this order.</p>
        </WhenFinished>
      )}
    </Menu>
  )
}
