import { readFileSync } from 'node:fs'
import { jest } from '@jest/globals'
import { isForAnotherUser, type Ticket, Tickets } from './tickets.js'

const [OLD, NEW] = ['the secret of last year', 'the secret of this year']

afterEach(() => jest.restoreAllMocks())

describe('a ticket', () => {
  it('hides its id, and opens under any listed secret but no other', () => {
    const ticket = new Tickets([OLD, NEW]).seal('an-id-é')
    expect(Buffer.from(ticket.split('.')[2]!, 'base64url').includes('an-id')).toBe(false)
    const opened = [OLD, [NEW, OLD], NEW, undefined].map((secret) => new Tickets(secret).open(ticket))
    expect(opened).toEqual(['an-id-é', 'an-id-é', undefined, undefined])
  })

  it('opens nothing once it is altered or cut anywhere', () => {
    const tickets = new Tickets(NEW)
    const ticket = tickets.seal('id')
    for (let at = 0; at < ticket.length; at++) {
      const altered = ticket.slice(0, at) + (ticket[at] === 'A' ? 'B' : 'A') + ticket.slice(at + 1)
      expect([tickets.open(altered), tickets.open(ticket.slice(0, at))]).toEqual([undefined, undefined])
    }
  })

  it('expires at its own time, or else at the default', () => {
    const now = jest.spyOn(Date, 'now').mockReturnValue(0)
    const tickets = new Tickets(NEW, 60)
    const sealed = [tickets.seal('id'), tickets.seal('id', 61)]
    now.mockReturnValue(60_000)
    expect(sealed.map((ticket) => tickets.open(ticket))).toEqual([undefined, 'id'])
  })

  it('opens in each format that was ever sealed', () => {
    const stored = new URL('../../../../test/fixtures/tickets.json', import.meta.url)
    const { secret, formats } = JSON.parse(readFileSync(stored, 'utf8'))
    for (const { ticket, content } of formats) {
      expect(new Tickets([NEW, secret]).valid(ticket)).toEqual(content)
      expect(isForAnotherUser(content, 'ada')).toBe(false)
    }
  })

  it('knows its user without naming them', () => {
    const tickets = new Tickets(NEW)
    const ticket = tickets.read(tickets.seal('id', 60, { principal: 'ada lovelace' })) as Ticket
    expect(JSON.stringify(ticket)).not.toContain('lovelace')
    const others = ['ada lovelace', 'bob', null].map((principal) => isForAnotherUser(ticket, principal))
    expect(others).toEqual([false, true, true])
  })

  it('says why it cannot be read', () => {
    const ticket = new Tickets(OLD).seal('id')
    expect(new Tickets(undefined).read(ticket)).toBe('noSecret')
    expect(new Tickets(NEW).read(ticket)).toBe('unknownSecret')
    expect(new Tickets(OLD).read(ticket.replace('t2', 't1'))).toBe('unknownSecret')
    expect(new Tickets(OLD).read(ticket.replace('t2', 't3'))).toBe('unknownFormat')
  })

  it('needs a sound secret and lifetime', () => {
    for (const secret of ['', 'short', [], [NEW, undefined as never]])
      expect(() => new Tickets(secret)).toThrow(/ticketSecret/)
    expect(() => new Tickets(undefined).seal('id')).toThrow(/ticketSecret/)
    for (const seconds of [0, NaN, Infinity])
      expect(() => new Tickets(NEW).seal('id', seconds)).toThrow(/lifetime/)
  })
})
