import { LIMITS } from './limits.js'

/** An oversized frame up to this length is skipped, to report its id. A longer frame is a `FramingError`. */
const MAX_SKIPPED = 64 * LIMITS.requestBytes
/** About the longest string that Node can make. */
const MAX_UNLIMITED = 2 ** 29
/** How many characters to keep from each end of an oversized frame: enough to contain its id. */
const EDGE = 300
const ID = String.raw`"id"\s*:\s*("[\w .:/+=-]{1,128}"|[1-9]\d{0,14}|0)\s*`
const ID_FIRST = new RegExp(String.raw`^\s*\{\s*${ID},`)
const ID_LAST = new RegExp(String.raw`,\s*${ID}\}\s*$`)

export class FramingError extends Error {
  override readonly name = 'FramingError'
}

/** Nest's framing: `<length>#<JSON>`, with the length in UTF-16 code units. */
export function frame(json: string): string {
  return `${json.length}#${json}`
}

/** Cuts text into frames, looking at each character once. */
export class FrameReader {
  /** The maximum length of a frame, in characters. Applies only if `onOversized` is given. */
  limit: number = LIMITS.requestBytes

  private digits = 0
  private length = 0
  /** How many characters of the frame have yet to arrive, or -1 while its length is being read. */
  private missing = -1
  /** The current frame's text so far, or only its start if the frame is oversized. */
  private text = ''
  private tail = ''

  /**
   * With `onOversized`, the reader buffers at most `limit` characters: it skips a larger frame, and passes that frame's
   * id to the callback as JSON text. Without `onOversized`, as when reading responses, `limit` is ignored.
   */
  constructor(
    private readonly onFrame: (json: string) => void,
    private readonly onOversized?: (id: string) => void,
  ) {}

  get isMidFrame(): boolean {
    return this.digits > 0
  }

  /** Whether the current frame is over the limit, so that only its start and end are kept. */
  get isSkipping(): boolean {
    return this.length > this.limit && this.onOversized !== undefined
  }

  /** The first `length` characters of the current frame, or undefined until that many have arrived. */
  start(length: number): string | undefined {
    return this.text.length >= length ? this.text.slice(0, length) : undefined
  }

  /** Throws a `FramingError` at the first character that cannot be part of a frame, such as the G of GET. */
  push(chunk: string): void {
    for (let at = 0; at < chunk.length;) {
      if (this.missing < 0) {
        this.readLength(chunk.charCodeAt(at++))
        continue
      }
      const part = chunk.slice(at, at + this.missing)
      at += part.length
      this.missing -= part.length
      if (!this.isSkipping) {
        this.text += part
      } else {
        this.text += part.slice(0, EDGE - this.text.length)
        this.tail = (this.tail + part.slice(-EDGE)).slice(-EDGE)
      }
      if (this.missing === 0) this.finish()
    }
  }

  private readLength(code: number): void {
    if (code === 0x23 && this.length > 0) return void (this.missing = this.length)
    if (code < 0x30 || code > 0x39 || ++this.digits > 16) throw new FramingError('a frame has no length')
    this.length = this.length * 10 + code - 0x30
    if (this.length > (this.onOversized ? MAX_SKIPPED : MAX_UNLIMITED))
      throw new FramingError('a frame is far over the request limit')
  }

  private finish(): void {
    const { text, tail, isSkipping } = this
    this.text = this.tail = ''
    this.digits = this.length = 0
    this.missing = -1
    if (!isSkipping) return this.onFrame(text)

    const id = (ID_FIRST.exec(text) ?? ID_LAST.exec(tail))?.[1]
    if (id === undefined) throw new FramingError('a frame is over the request limit, and shows no id')
    this.onOversized!(id)
  }
}
