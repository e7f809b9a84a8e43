/** A browser that keeps each origin's cookies and follows redirects. */
export class Visitor {
  private readonly jars = new Map<string, Map<string, string>>()

  constructor(readonly account: string) {}

  /** The JSON of the page where the redirects end. */
  async visit(address: string) {
    const { origin } = new URL(address)
    const jar = this.jars.get(origin) ?? new Map<string, string>()
    this.jars.set(origin, jar)
    const headers = { cookie: [...jar.values()].join('; '), 'x-account': this.account }
    const response = await fetch(address, { headers, redirect: 'manual' })
    for (const line of response.headers.getSetCookie()) {
      const [pair, name, value] = /^([^=]+)=([^;]*)/.exec(line)!
      if (value) jar.set(name!, pair)
      else jar.delete(name!)
    }
    const [text, location] = [await response.text(), response.headers.get('location')]
    if (location) return this.visit(new URL(location, address).href)
    if (!response.ok) throw new Error(`${address} answered ${response.status}: ${text}`)
    return JSON.parse(text)
  }
}
