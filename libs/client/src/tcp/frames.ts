/** Nest's TCP framing: `<length>#<JSON>`, with the length in UTF-16 code units. */
export function frame(json: string): string {
  return `${json.length}#${json}`
}

/** Splits a stream of text into frames. Each character is looked at once, however the reads fall. */
export class FrameReader {
  private header = ''
  private body = ''
  /** What the frame in hand still lacks, or zero between frames. */
  private missing = 0

  constructor(private readonly onFrame: (json: string) => void) {}

  /** Throws on text that is no frame, after which the stream is of no further use. */
  push(text: string): void {
    let at = 0
    while (at < text.length) at = this.missing > 0 ? this.readBody(text, at) : this.readHeader(text, at)
  }

  private readHeader(text: string, at: number): number {
    const mark = text.indexOf('#', at)
    this.header += text.slice(at, mark < 0 ? undefined : mark)
    if (!/^[1-9]\d{0,8}$/.test(this.header)) throw new Error("it does not speak Sojourn's TCP protocol")
    if (mark < 0) return text.length
    this.missing = Number(this.header)
    this.header = ''
    return mark + 1
  }

  private readBody(text: string, at: number): number {
    const piece = text.slice(at, at + this.missing)
    this.body += piece
    this.missing -= piece.length
    if (this.missing === 0) {
      const json = this.body
      this.body = ''
      this.onFrame(json)
    }
    return at + piece.length
  }
}
