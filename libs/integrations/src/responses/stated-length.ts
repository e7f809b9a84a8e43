/** Follows a body against its `Content-Length`. With that many bytes a client has a whole answer, and awaits no end. */
export class StatedLength {
  /** NaN if no length is stated, so that no chunk completes it. */
  private missing: number

  constructor(header: unknown) {
    this.missing = Number.parseInt(String(header), 10)
  }

  /** Counts a chunk's bytes, and says whether it completes the length. Pass the chunks in order, each once. */
  isCompletedBy(chunk: string | Uint8Array, encoding?: unknown): boolean {
    if (!(this.missing > 0)) return false
    // `write` takes its callback in the encoding's place.
    this.missing -= Buffer.byteLength(
      chunk,
      typeof encoding === 'string' ? (encoding as BufferEncoding) : 'utf8',
    )
    return this.missing <= 0
  }
}
