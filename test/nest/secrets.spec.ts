import * as Nest from '@nestjs/common'
import { CurrentSession, type RequestSession } from '../../libs/integrations/src/nest/index.js'
import { Tickets } from '../../libs/integrations/src/request/tickets.js'
import { Browser } from '../support/browser.js'
import { start } from './support.js'

@Nest.Controller()
class OAuth {
  @Nest.Get('begin')
  begin(@CurrentSession() session: RequestSession) {
    session.attributes.verifier = 'hush-1'
  }

  @Nest.Get('callback')
  async callback(@CurrentSession() session: RequestSession) {
    session.attributes.token = 'hush-2'
    session.login('ada')
    await session.save()
    return { ticket: session.ticket() }
  }

  @Nest.Get('me')
  me(@CurrentSession() { attributes }: RequestSession) {
    return attributes
  }
}

it('keeps secret attributes through a login, for the browser and for a ticket', async () => {
  const options = { ticketSecret: 's'.repeat(32), node: { secretAttributes: 'token|verifier' } }
  const { url, node } = await start({ controllers: [OAuth], options })
  const browser = new Browser()
  await browser.visit(`${url}/begin`)
  const before = browser.cookie
  const { ticket } = (await browser.visit(`${url}/callback`)).body
  expect(browser.cookie).not.toBe(before)

  const attributes = { verifier: 'hush-1', token: 'hush-2' }
  expect((await browser.visit(`${url}/me`)).body).toEqual(attributes)
  expect((await node.get(new Tickets(options.ticketSecret).open(ticket)!))!.attributes).toEqual(attributes)
  expect((await node.find()).sessions).toMatchObject([{ secretAttributes: ['verifier', 'token'] }])
  expect(JSON.stringify(await node.history())).not.toContain('hush')
})
